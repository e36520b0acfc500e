"""A model on a domain, as arrays. The only folder that joins the two."""

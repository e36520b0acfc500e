"""A model to play with: a live run and its analysis, in a page or a notebook widget."""

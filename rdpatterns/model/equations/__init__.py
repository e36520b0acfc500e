"""A system typed as equations: its statements, its unknowns, and the structure found in it."""

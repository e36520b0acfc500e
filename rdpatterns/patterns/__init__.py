"""Patterns as objects: their kind, wavelength and behaviour in time."""

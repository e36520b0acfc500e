"""Steady states of a model on its cells, and their stability."""

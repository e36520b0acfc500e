"""Races against other solvers. Run with `python -m experiments.benchmark`."""

"""Weakly nonlinear theory near an onset."""

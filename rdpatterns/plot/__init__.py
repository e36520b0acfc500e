"""Figures, movies and reports. Draws results and computes none."""

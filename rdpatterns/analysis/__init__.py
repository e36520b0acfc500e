"""Equilibria, dispersion relations, onsets and amplitude equations."""

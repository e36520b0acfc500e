"""Branches of steady patterns along a parameter."""

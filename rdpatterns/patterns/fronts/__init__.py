"""Travelling fronts."""

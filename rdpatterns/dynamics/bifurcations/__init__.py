"""Bifurcations along one or two parameters."""

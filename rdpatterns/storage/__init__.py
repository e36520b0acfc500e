"""Datasets to and from disk."""

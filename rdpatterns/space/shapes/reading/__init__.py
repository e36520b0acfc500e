"""Meshes, outlines and networks from files, as plain arrays and lists."""

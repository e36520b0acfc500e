"""Domains of nodes joined by links: meshes, discs, spheres and networks."""

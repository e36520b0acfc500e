"""Boxes, transforms and stencils. Knows no model."""

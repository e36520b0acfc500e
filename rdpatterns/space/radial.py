"""The measures of a disc or a ball that is cut into shells."""

from __future__ import annotations

import math

from .transform import Array


def sphere_areas(radius: Array, dimensions: int) -> Array:
    return 2 * math.pi * radius if dimensions == 2 else 4 * math.pi * radius**2


def shell_volumes(centres: Array, h: Array, dimensions: int) -> Array:
    """Exact, and with no difference of powers, which would lose digits in a thin shell."""
    return h * (sphere_areas(centres, dimensions) + (dimensions == 3) * math.pi / 3 * h**2)

"""Longitude and latitude: telling them from lengths, and projecting them."""

from __future__ import annotations

import numpy as np

from .plane import divided, length, sides

#: The radius of the sphere with the area of the WGS 84 ellipsoid, in each unit.
RADIUS = {"km": 6371.0072, "m": 6371007.2}
_ECCENTRICITY = 0.0818191908426


def off_the_globe(points: np.ndarray) -> np.ndarray:
    """Which points cannot be (longitude, latitude)."""
    return (points[:, 0] < -360) | (points[:, 0] > 360) | (abs(points[:, 1]) > 90)


def look_like_degrees(points: np.ndarray) -> bool:
    """Whether the points could be on the globe, and lie far from the origin for their extent."""
    low, high = points.min(0), points.max(0)
    distance = length(np.clip(0, low, high))
    return not off_the_globe(points).any() and bool(distance > max(5, (high - low).max() / 2))


def directions(ring: np.ndarray) -> np.ndarray:
    """Unit vectors (n, 3) along a ring whose sides are straight in longitude and latitude."""
    ring = np.column_stack([np.unwrap(ring[:, 0], period=360), ring[:, 1]])
    degrees = length(sides(ring))
    if abs(ring[-1, 0] - ring[0, 0]) > 180:  # it goes around a pole
        degrees[-1] = 1
    longitude, latitude = np.radians(divided(ring, np.ceil(degrees).astype(int).clip(1))).T
    z = (_zone(np.sin(latitude)) / _zone(np.ones(1))).clip(-1, 1)
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(longitude), radius * np.sin(longitude), z])


def _zone(sine: np.ndarray) -> np.ndarray:
    """Proportional to the ellipsoid's area between the equator and a latitude."""
    return (
        sine / (1 - (_ECCENTRICITY * sine) ** 2) + np.arctanh(_ECCENTRICITY * sine) / _ECCENTRICITY
    )


def projected(rings: list[np.ndarray], holes: list[bool], unit: str) -> list[np.ndarray]:
    """Lambert's azimuthal equal-area projection about the centroid: x is east, and y north."""
    rings = [directions(ring) for ring in rings]
    centre = np.zeros(3)
    for ring, hole in zip(rings, holes, strict=True):
        # A loop's vector area is the integral of the position over the surface within it.
        moment = np.cross(ring - ring[0], sides(ring)).sum(0)
        centre += moment * np.sign(moment @ ring.mean(0)) * (-1 if hole else 1)
    centre = centre / np.linalg.norm(centre) if centre.any() else rings[0][0]
    longitude = np.arctan2(centre[1], centre[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    axes = RADIUS[unit] * np.column_stack([east, np.cross(centre, east)])
    return [r @ axes * np.sqrt(2 / (1 + r @ centre).clip(1e-12))[:, None] for r in rings]

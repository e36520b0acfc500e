"""A domain as a picture: values to pixels, and a brush on the picture to cells."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..plot.smoothing import finer
from ..solve.setup.problem import Problem
from ..space.box import Box
from ..space.shapes.mesh import Mesh
from ..space.shapes.network import Network

_PIXELS, _SMOOTH = 560, 200  # across a shape, and the fewest across a box


class BoxPicture:
    """A line, a plane, or a slice across the axis `axis` at the share `place` of its side."""

    shade = None

    def __init__(self, problem: Problem) -> None:
        box = problem.box
        assert isinstance(box, Box)
        self.box, self.mask, self.axis, self.place = box, problem.habitat.mask, 2, 0.5
        spectral = problem.plan.scheme.method == "spectral"
        self.kinds = [(kind or "") * spectral for kind in box.kinds(problem.model.species)]

    @property
    def axes(self) -> list[int]:
        """Across, and then up."""
        return [axis for axis in range(self.box.ndim) if axis != self.axis or self.box.ndim < 3]

    def describe(self) -> dict[str, Any]:
        sides = [self.box.size[axis] for axis in self.axes]
        return {"dimensions": self.box.ndim, "ratio": sides[1] / sides[0] if sides[1:] else 0.75}

    def plane(self, field: np.ndarray) -> np.ndarray:
        field = field if self.mask is None else np.where(self.mask, field, np.nan)
        if self.box.ndim == 3:
            count = self.box.cells[self.axis]
            return field.take(min(int(self.place * count), count - 1), 2 - self.axis)
        return field

    def pixels(self, field: np.ndarray) -> np.ndarray:
        """NaN outside the habitat. The browser interpolates a fine grid well enough by itself."""
        plane = self.plane(field)
        plane = plane[(slice(None, None, 1 + max(plane.shape) // 1100),) * plane.ndim]
        return finer(plane, [self.kinds[axis] for axis in self.axes][::-1], _SMOOTH)

    def brush(self, across: float, up: float, radius: float) -> np.ndarray:
        """Per cell, the share that is painted. Lengths are shares of the picture's width."""
        box, places = (
            self.box,
            {self.axis: self.place} | dict(zip(self.axes, (across, up), strict=False)),
        )
        squares = np.zeros(())
        for axis in range(box.ndim):
            gaps = (np.arange(box.cells[axis]) + 0.5) * box.spacing[axis] - places[axis] * box.size[
                axis
            ]
            squares = np.add.outer(gaps**2, squares)
        cell, reach = max(box.spacing), radius * box.size[self.axes[0]]
        # A soft edge leaves no ripples in a transform.
        return 0.5 - 0.5 * np.tanh(
            (np.sqrt(squares) - max(reach, 1.5 * cell)) / max(0.2 * reach, cell)
        )


class ShapePicture:
    """A mesh in its plane or from one side, or the nodes of a network as discs."""

    def __init__(self, shape: Mesh | Network) -> None:
        from ..plot.raster import brightness, camera, rasterise

        self.lit, self.shade = len(shape.axes) == 3, None
        self.points = shape.points @ camera(25, -60).T if self.lit else shape.points
        if not shape.axes:
            from ..plot.layout import force_layout

            assert isinstance(shape, Network)
            self.points = force_layout(shape.links()[0], len(shape.points))
        width, height = np.ptp(self.points[:, :2], axis=0)
        self.ratio = float(np.clip(height / width, 0.1, 10)) if width else 1.0
        size = round(_PIXELS * min(1, 1 / self.ratio)), round(_PIXELS * min(1, self.ratio))
        if isinstance(shape, Network):
            self.covered, self.weights = self._discs(size)
            return
        raster = rasterise(self.points, shape.triangles, size)
        self.covered, self.weights = raster.covered, raster.weights
        if self.lit:
            self.shade = np.zeros(self.covered.shape, np.uint8)
            self.shade[self.covered] = 255 * brightness(self.points, shape.triangles, raster).clip(
                0, 1
            )

    def _discs(self, size: tuple[int, int]) -> tuple[np.ndarray, Any]:
        from scipy.spatial import KDTree

        points, radius = self.points[:, :2], float(np.clip(170 / len(self.points) ** 0.5, 1.5, 20))
        spread = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
        centres = radius + spread * (np.array(size) - 2 * radius)
        gaps, nearest = KDTree(centres).query(np.indices(size[::-1]).reshape(2, -1)[::-1].T + 0.5)
        covered = gaps < radius
        places = np.arange(covered.sum()), nearest[covered]
        return covered.reshape(size[::-1]), sparse.csr_array(
            (np.ones(covered.sum()), places), (covered.sum(), len(points))
        )

    def describe(self) -> dict[str, Any]:
        return {"dimensions": 2, "ratio": self.ratio}

    def pixels(self, field: np.ndarray) -> np.ndarray:
        picture = np.full(self.covered.shape, np.nan)
        picture[self.covered] = self.weights @ field
        return picture

    def brush(self, across: float, up: float, radius: float) -> np.ndarray:
        (rows, columns), (height, width) = np.nonzero(self.covered), self.covered.shape
        under = np.hypot(columns - across * width, rows - up * height) < radius * width
        return (self.weights.T @ under) / np.maximum(self.weights.sum(axis=0), 1e-300)


Picture = BoxPicture | ShapePicture


def picture_of(problem: Problem) -> Picture:
    return (
        ShapePicture(box) if isinstance(box := problem.box, Mesh | Network) else BoxPicture(problem)
    )


def encoded(
    pixels: np.ndarray, earlier: tuple[float, float] | None
) -> tuple[bytes, tuple[float, float]]:
    """Levels from 1 to 255 with 0 for none, or a line as it is, and the range that they span.

    The range widens at once and narrows slowly, so that the colours do not flicker.
    """
    low, high = float(np.fmin.reduce(pixels, None)), float(np.fmax.reduce(pixels, None))
    if earlier:
        low, high = min(low, 0.8 * earlier[0] + 0.2 * low), max(high, 0.8 * earlier[1] + 0.2 * high)
    if np.isnan(low):
        low, high = 0.0, 1.0
    if (
        room := 5e-4 * max(abs(low), abs(high), 1e-30) - (high - low) / 2
    ) > 0:  # round-off is no pattern
        low, high = low - room, high + room
    if pixels.ndim == 1:
        return pixels.astype("<f4").tobytes(), (low, high)
    return np.nan_to_num(1.5 + (pixels - low) * (254 / (high - low)), copy=False).astype(
        np.uint8
    ).tobytes(), (low, high)

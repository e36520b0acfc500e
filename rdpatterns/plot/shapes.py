"""Values on the nodes of a flat mesh, a surface or a network, drawn on one pair of axes."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection

from ..errors import Error, Notice
from ..formulas.parser import constant
from ..space.shapes.mesh import Mesh
from ..space.shapes.network import Network
from ..storage.ugrid import shape_of
from .layout import force_layout
from .raster import Raster, brightness, camera, rasterise
from .style import plain

if TYPE_CHECKING:
    import xarray as xr

#: The elevation and the azimuth, in degrees.
View = Sequence[float | str] | None
_VIEW = (25, -60)
_NAMED, _MOST_ARROWS, _MOST_LINKS = 30, 150, 50_000
NO_VIEW = "A view needs a surface or a network in three dimensions. Leave it out."


@dataclass(frozen=True)
class Panel:
    """`paint(values)` shows a value for each node, by updating the `moving` artists."""

    paint: Callable[[np.ndarray], None]
    moving: list[Any]


def _camera(axes: Sequence[str], view: View) -> np.ndarray:
    if len(axes) < 3:
        if view is not None:
            raise Error(NO_VIEW)
        return np.eye(3)
    if view is not None and np.shape(view) != (2,):
        raise Error(f"A view is an elevation and an azimuth in degrees, as in 25,-60, not {view}.")
    return camera(*(constant(angle, "view") for angle in (_VIEW if view is None else view)))


def _ratio(points: np.ndarray) -> float:
    width, height = np.ptp(points[:, :2], axis=0)
    return float(np.clip(height / width, 0.01, 100)) if width else 100.0 if height else 1.0


def _frame(axes: Axes, points: np.ndarray, margin: float) -> None:
    low, high = points[:, :2].min(0), points[:, :2].max(0)
    room = margin * ((high - low).max() or 1)
    axes.set(xlim=(low[0] - room, high[0] + room), ylim=(low[1] - room, high[1] + room))
    axes.set_aspect("equal")


def _compass(axes: Axes, turn: np.ndarray) -> None:
    """The directions of x, y and z, in the lower left corner."""
    at: dict[str, Any] = {"xy": (8, 6), "xycoords": "axes points", "textcoords": "offset points"}
    line = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
    for name, way in zip("xyz", turn[:2].T, strict=True):
        if (length := np.hypot(*way)) > 0.1:
            axes.annotate("", xytext=14 * way, arrowprops=line, **at)
            tip = (14 + 4.5 / length) * way
            axes.annotate(f"${name}$", xytext=tip, ha="center", va="center", size=7, **at)


class MeshPainter:
    """A flat mesh in its plane, or a surface in a lit orthographic view."""

    ranked = False

    def __init__(self, mesh: Mesh, view: View) -> None:
        self.mesh, self.turn, self.lit = mesh, _camera(mesh.axes, view), len(mesh.axes) == 3
        self.points = mesh.points @ self.turn.T
        self.ratio = _ratio(self.points)
        self._rasters: dict[int, tuple[Raster, Any]] = {}

    def _raster(self, pixels: int) -> tuple[Raster, Any]:
        if pixels not in self._rasters:
            across, up = (max(round(pixels * min(1, r)), 8) for r in (1 / self.ratio, self.ratio))
            raster = rasterise(self.points, self.mesh.triangles, (across, up))
            light = brightness(self.points, self.mesh.triangles, raster) if self.lit else None
            self._rasters[pixels] = raster, light
        return self._rasters[pixels]

    def draw(
        self, axes: Axes, scale: ScalarMappable, inches: float, dpi: float, bare: bool = False
    ) -> Panel:
        """On axes about so many `inches` wide. If `bare`, with nothing but the shape."""
        raster, light = self._raster(round(inches * dpi * min(max(1, self.ratio), 1.6)))
        colours = np.full((*raster.covered.shape, 4), (255, 255, 255, 0), np.uint8)
        image = axes.imshow(colours, origin="lower", extent=raster.extent)
        moving: list[Any] = [image]
        _frame(axes, self.points, 0.02)
        if bare or self.lit:
            axes.set_axis_off()
        else:
            axes.set(xlabel="$x$", ylabel="$y$")
        if not self.lit:
            rim: Any = self.points[self.mesh.segments, :2]
            outline = LineCollection(rim, colors="0.15", linewidths=0.6, capstyle="round")
            moving.append(axes.add_collection(outline, autolim=False))
        elif not bare:
            _compass(axes, self.turn)

        def paint(values: np.ndarray) -> None:
            inside = raster.weights @ values
            # A phase comes as points on the unit circle, since π and -π do not average to 0.
            inside = np.angle(inside) if np.iscomplexobj(inside) else inside
            shown = scale.to_rgba(inside, bytes=True)
            if self.lit:
                shown[:, :3] = shown[:, :3] * light[:, None]
            colours.view(np.uint32)[raster.covered, 0] = shown.view(np.uint32)[:, 0]
            image.set_data(colours)

        return Panel(paint, moving)


class NetworkPainter:
    """Links as lines, and nodes as discs that grow with their volume, or else their degree."""

    lit = False

    def __init__(self, network: Network, view: View) -> None:
        self.network, (self.pairs, self.weights) = network, network.links()
        count, turn = len(network.points), _camera(network.axes, view)
        placed = bool(network.axes)
        self.points = (
            (network.points @ turn.T)[:, :2] if placed else force_layout(self.pairs, count)
        )
        self.degrees = np.bincount(self.pairs.ravel(), minlength=count)
        self.ratio, self.ranked = float(np.clip(_ratio(self.points), 0.3, 1.6)), count > _NAMED

    def _links(self, axes: Axes, diameters: np.ndarray, inches: float) -> None:
        widths = (0.35 + 0.65 * self.weights / self.weights.max()) * min(1, inches / 2.5)
        if self.network.directed and len(self.pairs) <= _MOST_ARROWS:
            both = set(map(tuple, self.pairs.tolist()))
            for (i, j), width in zip(self.pairs.tolist(), widths, strict=True):
                arrow = {"arrowstyle": "-|>", "color": "0.45", "linewidth": width}
                arrow |= {"shrinkA": diameters[i] / 2, "shrinkB": diameters[j] / 2}
                arrow |= {"connectionstyle": f"arc3,rad={0.15 * ((j, i) in both)}"}
                size = min(9, 3 * inches)
                axes.annotate("", self.points[j], self.points[i], arrowprops=arrow, size=size)
            return
        some = np.random.default_rng(0).permutation(len(self.pairs))[:_MOST_LINKS]
        ink = float(np.clip(7 / len(some) ** 0.5, 0.02, 0.8))
        ends: Any = self.points[self.pairs[some]]
        lines = LineCollection(ends, colors="0.35", alpha=ink, zorder=1, rasterized=ink < 0.2)
        lines.set_linewidth(widths[some] * (0.4 + ink))
        axes.add_collection(lines, autolim=False)

    def _name(self, axes: Axes, node: int, gap: float) -> Any:
        """On the side of the node that is furthest from its links."""
        others = self.pairs[:, ::-1][self.pairs == node]
        links = np.exp(1j * np.angle((self.points[others] - self.points[node]) @ [1, 1j]))
        ways = 1j * np.exp(0.25j * np.pi * np.arange(8))
        way = ways[abs(ways[:, None] - links).min(1, initial=1.2).argmax()]
        return axes.annotate(
            plain(self.network.names[node]),
            self.points[node],
            (gap * way.real, gap * way.imag),
            textcoords="offset points",
            ha=("center", "left", "right")[round(way.real)],
            va=("center", "bottom", "top")[round(way.imag)],
            size=8,
            zorder=5,
            path_effects=[patheffects.withStroke(linewidth=2, foreground="w")],
        )

    def draw(
        self, axes: Axes, scale: ScalarMappable, inches: float, dpi: float, bare: bool = False
    ) -> Panel:
        """As for a mesh."""
        count, volumes = len(self.points), self.network.volumes()
        sizes = volumes if np.ptp(volumes) else np.maximum(self.degrees, 1)
        diameters = inches * min(4.5, 36 / count**0.5) * (sizes / sizes.mean()) ** 0.35
        diameters = np.clip(diameters, 0.7, 8 * inches)
        self._links(axes, diameters, inches)
        order = np.argsort(sizes, kind="stable")  # the few hubs are not buried
        rim: dict[str, Any] = {
            "edgecolors": "0.15",
            "linewidths": 0.4 * (count * 9 < 100 * inches**2),
        }
        x, y = self.points[order].T
        nodes = axes.scatter(x, y, diameters[order] ** 2, zorder=4, rasterized=count > 5000, **rim)
        moving: list[Any] = [nodes]
        if count <= _NAMED and not bare:
            moving += [self._name(axes, i, diameters[i] / 2 + 2) for i in range(count)]
        _frame(axes, self.points, 0.04 if self.ranked else 0.15)
        if bare or len(self.network.axes) != 2:
            axes.set_axis_off()
        else:
            axes.set(xlabel="$x$", ylabel="$y$")

        def paint(values: np.ndarray) -> None:
            values = np.angle(values) if np.iscomplexobj(values) else values
            colours: Any = scale.to_rgba(values[order])
            nodes.set_facecolor(colours)

        return Panel(paint, moving)

    def draw_ranks(self, axes: Axes, scale: ScalarMappable) -> Panel:
        """The values against the nodes in the order of falling degree."""
        order, (low, high) = np.argsort(-self.degrees, kind="stable"), scale.get_clim()
        ranks, room = 1 + np.arange(len(order)), 0.05 * (high - low)
        size = float(np.clip(70 / len(order) ** 0.5, 0.7, 4))
        (dots,) = axes.plot(ranks, 0 * ranks, "o", color="0.2", ms=size, markeredgewidth=0)
        dots.set_rasterized(len(order) > 5000)
        axes.set(xlabel="node, ranked by falling degree", ylim=(low - room, high + room))

        def paint(values: np.ndarray) -> None:
            dots.set_ydata((np.angle(values) if np.iscomplexobj(values) else values)[order])

        return Panel(paint, [dots])


Painter = MeshPainter | NetworkPainter


def painter_of(result: xr.Dataset, view: View = None) -> Painter:
    """For the shape that a result carries."""
    with warnings.catch_warnings(action="ignore", category=Notice):  # told when it was made
        shape = shape_of(result)
    if isinstance(shape, Mesh):
        return MeshPainter(shape, view)
    assert isinstance(shape, Network)
    return NetworkPainter(shape, view)

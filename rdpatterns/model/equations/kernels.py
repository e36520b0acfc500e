"""Kernels K(distance): their integral and their Fourier transform, in 1 to 3 dimensions."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, legendre

from ...errors import Error
from ...formulas import expression as ex
from ...formulas.expression import Expr
from ...formulas.pde.operators import DISTANCE

_NODES, _WEIGHTS = legendre.leggauss(12)
_SURFACE = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}  # of the unit sphere
_OCTAVES = 2.0 ** np.arange(-60, 61)
_MOST_PANELS = 200_000
_R = "<distance>"


def _points(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights, a row for each panel (low, high)."""
    half = (edges[:, 1:] - edges[:, :1]) / 2
    return edges[:, :1] + half * (1 + _NODES), half * _WEIGHTS


class Kernel:
    """A kernel with values for its parameters. Its panels end at each jump and kink.

    Attributes:
        mass, size: The integrals of K and of |K| over all space.
        width: The distance within which half of `size` lies.
        reach: The distance beyond which 1e-14 of `size` lies.
    """

    def __init__(self, tree: Expr, values: Mapping[str, float], dimensions: int) -> None:
        named = ex.fold([tree], lambda n, a: ex.name(_R) if n is DISTANCE else ex.rebuild(n, a))
        self.tree, self.values, self.dimensions = named[0], dict(values), dimensions
        breaks = self._breaks()
        near = np.outer(breaks, 1 + np.outer([-1, 1], 8.0 ** -np.arange(1, 5)).ravel())
        edges = np.unique([0, *_OCTAVES, *breaks, *near.ravel()])
        parts = abs(self._integrand(np.c_[edges[:-1], edges[1:]])).sum(1)
        if not np.isfinite(parts).all() or max(parts[-1], parts[0]) > 1e-6 * parts.sum():
            raise Error(
                f"A kernel has no finite integral in {dimensions}D, or is undefined at some "
                "distance. Cut it off, as in (distance < 5)*K."
            )
        below, total = np.cumsum(parts), parts.sum() or 1.0
        beyond = np.cumsum(parts[::-1])[::-1]
        self.width = float(edges[1:][np.argmax(below >= total / 2)])
        self.reach = float(edges[1:][beyond > 1e-14 * total].max(initial=self.width))
        self.smooth_from = float(breaks[breaks <= 2 * self.reach].max(initial=0))
        kept = (below > 0.01 * total) | np.isin(edges[1:], breaks)
        edges = np.append(0, edges[1:][kept & (edges[1:] <= self.reach)])
        self.panels = self._refined(np.c_[edges[:-1], edges[1:]], total)
        terms = self._integrand(self.panels)
        self.mass, self.size = float(terms.sum()), float(abs(terms).sum())

    def __call__(self, distance: np.ndarray, tree: Expr | None = None) -> np.ndarray:
        (value,) = ex.evaluate([tree or self.tree], {**self.values, _R: distance})
        return np.broadcast_to(value, distance.shape)

    def _breaks(self) -> np.ndarray:
        """The zeros of all sums and comparisons in it. Jumps, kinks and narrow rings lie there."""
        found, samples = np.empty(0), 2.0 ** np.linspace(-50, 50, 801)
        for node in ex.walk((self.tree,)):
            if _R in node.names and node.op in ("add", "minimum", "maximum", *ex.COMPARISONS):
                level = node if node.op == "add" else node.args[0] - node.args[1]
                r = np.union1d(samples, found)
                at = np.flatnonzero(np.diff(self(r, level) > 0))
                low, high = r[at], r[at + 1]
                for _ in range(9 * bool(len(at))):
                    r = np.linspace(low, high, 65, axis=1)
                    at = np.diff(self(r, level) > 0).argmax(1)
                    low, high = (r[np.arange(len(r)), at + i] for i in (0, 1))
                found = np.union1d(found, high)
        return found

    def _integrand(self, panels: np.ndarray) -> np.ndarray:
        r, weights = _points(panels)
        values = self(r)
        # Far out, a product such as exp(-r)·cosh(r/2) is 0·∞.
        vanished = np.maximum.accumulate(values.ravel() == 0).reshape(r.shape)
        values = np.where(np.isnan(values) & vanished, 0, values)
        with np.errstate(all="ignore"):
            return _SURFACE[self.dimensions] * weights * r ** (self.dimensions - 1) * values

    def _refined(self, panels: np.ndarray, total: float) -> np.ndarray:
        done = [np.empty((0, 2))]
        for _ in range(60):
            middle = panels.mean(1)
            halves = np.c_[panels[:, 0], middle, middle, panels[:, 1]].reshape(-1, 2)
            finer = self._integrand(halves).sum(1).reshape(-1, 2).sum(1)
            good = abs(self._integrand(panels).sum(1) - finer) <= 1e-14 * total
            done.append(panels[good])
            if not len(panels := halves[np.repeat(~good, 2)]):
                break
            if len(panels) > 5000:
                raise Error("A kernel varies too fast to be integrated. Smooth it, or cut it off.")
        return np.vstack([*done, panels])

    def _octave(self, k: np.ndarray, lowest: float) -> np.ndarray:
        """The transform from k = `lowest` to twice that."""
        from scipy import special

        # Where it is smooth, a kernel's tail cancels against the waves. A window leaves it out.
        fade, start = 12 / lowest, self.smooth_from
        end = min(self.reach, start + 12 * fade)
        panels = np.minimum(self.panels[self.panels[:, 0] < end], end)
        counts = np.ceil((panels[:, 1] - panels[:, 0]) * lowest / 3).astype(int)
        if counts.sum() > _MOST_PANELS:
            raise Error("A kernel is too wide for waves so short. Use mean(u), or a narrower one.")
        pieces = [np.linspace(a, b, n + 1) for (a, b), n in zip(panels, counts, strict=True)]
        panels = np.vstack([np.empty((0, 2)), *(np.c_[p[:-1], p[1:]] for p in pieces)])
        r = _points(panels)[0].ravel()
        weights = self._integrand(panels).ravel() * special.erfc((r - start) / fade - 6) / 2
        wave = {1: np.cos, 2: special.j0, 3: lambda x: np.sinc(x / np.pi)}[self.dimensions]

        def at(k: np.ndarray) -> np.ndarray:
            blocks = np.array_split(k, 1 + k.size * r.size // 2**22)
            return np.concatenate([wave(np.outer(block, r)) @ weights for block in blocks])

        degree = 24 + math.ceil(0.7 * lowest * end)
        if len(k) <= degree:
            return at(k)
        return Chebyshev.interpolate(at, degree, [lowest, 2 * lowest])(k)

    def transform(self, k: Any) -> np.ndarray:
        """K̂(|k|) = ∫ K(|x|) exp(ik·x) dx, to about 1e-12 of `size`."""
        distinct, places = np.unique(abs(np.asarray(k, float)), return_inverse=True)
        result = np.where(distinct == 0, self.mass, 0.0)
        usable = (distinct > 0) & np.isfinite(distinct)
        octaves = np.where(usable, np.frexp(np.where(usable, distinct, 1))[1], 9999)
        for octave in np.unique(octaves[usable]):
            chosen = octaves == octave
            result[chosen] = self._octave(distinct[chosen], 2.0 ** (octave - 1))
        return result[places].reshape(np.shape(k))


@functools.lru_cache(maxsize=1024)
def _kernel(tree: Expr, values: tuple[tuple[str, float], ...], dimensions: int) -> Kernel:
    return Kernel(tree, dict(values), dimensions)


def kernel_at(tree: Expr, values: Mapping[str, Any], dimensions: int) -> Kernel:
    return _kernel(tree, tuple((k, float(values[k])) for k in sorted(tree.names)), dimensions)


@dataclass(frozen=True)
class _Mass:
    """A kernel's integral as a function of its parameters, or a derivative of that."""

    tree: Expr
    dimensions: int
    by: tuple[int, ...] = ()

    def slope(self, index: int) -> _Mass:
        return replace(self, by=(*self.by, index))

    def __call__(self, *values: Any) -> Any:
        if self.by:
            index, lower = self.by[-1], replace(self, by=self.by[:-1])
            step = 1e-3 * np.where(values[index] == 0, 1e-3, abs(values[index]))
            a, b, c, d = (
                lower(*values[:index], values[index] + n * step, *values[index + 1 :])
                for n in (-2, -1, 1, 2)
            )
            return (8 * (c - b) + (a - d)) / (12 * step)
        names, arrays = sorted(self.tree.names), np.broadcast_arrays(*values)
        rows, places = np.unique(
            np.reshape(arrays, (len(names), -1)).T, axis=0, return_inverse=True
        )
        masses = [
            kernel_at(self.tree, dict(zip(names, row, strict=True)), self.dimensions).mass
            if np.isfinite(row).all()
            else np.nan
            for row in rows
        ]
        return np.array(masses)[places].reshape(arrays[0].shape)[()]


def mass_tree(tree: Expr, values: Mapping[str, float], dimensions: int) -> Expr:
    """The integral of a kernel, in its parameters. It is a number if none of them changes it."""
    mass = kernel_at(tree, values, dimensions).mass
    rounded = float(f"{mass:.11g}")
    try:
        others = [
            kernel_at(tree, {**values, name: values[name] * factor + shift}, dimensions).mass
            for name in tree.names
            for factor, shift in (
                (0.0161803, 0),
                (0.618034, 0),
                (37.14214, 0.1 * (values[name] == 0)),
            )
        ]
    except Error:
        others = [math.inf]
    if all(math.isclose(other, mass, rel_tol=1e-12) for other in others):
        return ex.number(rounded if math.isclose(rounded, mass, rel_tol=2e-13) else mass)
    return Expr("opaque", tuple(map(ex.name, sorted(tree.names))), _Mass(tree, dimensions))


def likely_dimensions(trees: list[Expr], values: Mapping[str, float], least: int) -> int:
    """The fewest in which the kernels integrate to 1, or else in which they integrate at all."""
    finite = []
    for dimensions in range(least, 4):
        with contextlib.suppress(Error):
            masses = [kernel_at(tree, values, dimensions).mass for tree in trees]
            if np.allclose(masses, 1, 0, 1e-6):
                return dimensions
            finite.append(dimensions)
    return min(finite, default=least)

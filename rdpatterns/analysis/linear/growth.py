"""The growth rate of a mode, σ(k²) = max Re eig(J - k² D), and where it is positive.

An eigenvalue reaches the imaginary axis only where det(J - k² D) = 0, or where two eigenvalues
sum to zero. Both are eigenvalue problems in k², so no band is missed, however narrow.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...numerics.eigenvalues import pair_sums, pencil_roots, spectrum
from ...numerics.scalar import EPS, bisect

Band = tuple[float, float]
_MOST_PAIRED = 16  # the matrix of pair sums has n(n - 1)/2 rows; beyond this, scan instead


def two_species_band(jacobian: np.ndarray, diffusion: np.ndarray) -> list[float]:
    """The positive roots of det(J - k² D) = det D·k⁴ + Θ k² + det J.

    For diagonal D, Θ = -(d2 J11 + d1 J22), and k1,2² = (-Θ ∓ sqrt(Θ² - 4 d1 d2 det J))/(2 d1 d2).
    """
    # A power of two changes no digit, and keeps the squares of huge rates finite.
    unit = math.ldexp(0.5, math.frexp(abs(jacobian).max())[1])
    (a, b), (c, d) = (jacobian / unit).tolist()
    (d11, d12), (d21, d22) = diffusion.tolist()
    lead, det = d11 * d22 - d12 * d21, a * d - b * c
    theta = -(d22 * a + d11 * d - d12 * c - d21 * b)
    if (discriminant := theta**2 - 4 * lead * det) <= 0:
        return []
    half_sum = -(theta + math.copysign(math.sqrt(discriminant), theta)) / 2
    return sorted(unit * k2 for k2 in (det / half_sum, half_sum / lead if lead else 0) if k2 > 0)


@dataclass(frozen=True)
class Growth:
    """The linear problem at one equilibrium. `noise` is the round-off in a rate."""

    jacobian: np.ndarray
    diffusion: np.ndarray
    noise: float

    def eigenvalues(self, k2: np.ndarray | float) -> np.ndarray:
        return spectrum(self.jacobian - np.asarray(k2, float)[..., None, None] * self.diffusion)

    def leading(self, k2: np.ndarray | float) -> np.ndarray:
        """The eigenvalue with the largest real part, with its imaginary part not negative."""
        values = self.eigenvalues(k2)
        best = np.take_along_axis(values, values.real.argmax(-1)[..., None], -1)[..., 0]
        return best.real + 1j * abs(best.imag)

    def span(self) -> Band:
        """The range of k² over which diffusion and kinetics compete."""
        rates = abs(np.concatenate([self.eigenvalues(0.0), np.diag(self.jacobian)]))
        rates, spread = rates[rates > self.noise], abs(np.linalg.eigvals(self.diffusion))
        rates, spread = (v if v.size else np.ones(1) for v in (rates, spread[spread > 0]))
        return float(rates.min() / spread.max()), float(rates.max() / spread.min())

    def _samples(self) -> np.ndarray:
        low, high = self.span()
        return np.geomspace(1e-4 * low, 1e6 * high, 600)

    def _roots(self, a: np.ndarray, b: np.ndarray) -> list[float]:
        low, high = self.span()
        shifts = -0.7319 * np.geomspace(low, high, 3)
        found: list[float] = []
        for root in pencil_roots(a, b, shifts).ravel():
            if 1e-11 * low < root.real < 1e9 * high and abs(root.imag) < 1e-3 * root.real:
                closer = pencil_roots(a, b, root.real * 1.001)
                closer = closer[(closer.imag == 0) & (abs(closer - root) < 1e-2 * root.real)].real
                found += [k2 for k2 in closer.tolist() if not np.isclose(found, k2, 1e-10, 0).any()]
        return found

    def _stationary_edges(self) -> list[float]:
        if len(self.jacobian) != 2:
            return self._roots(self.jacobian, self.diffusion)
        edges = two_species_band(self.jacobian, self.diffusion)
        return [k2 for k2 in edges if k2 > 1e-11 * self.span()[0]]  # det J = 0, up to round-off

    def _grows(self, k2: float) -> bool:
        return bool(self.leading(k2).real > self.noise)

    def _stretches(self, edges: list[float], inside: Callable[[float], bool]) -> list[Band]:
        bands: list[Band] = []
        for low, high in itertools.pairwise([0.0, *sorted(set(edges)), math.inf]):
            probe = (2 * low or self.span()[0]) if high == math.inf else math.sqrt(low * high)
            if inside(probe or high / 2):
                joined = bands and bands[-1][1] == low
                bands.append((bands.pop()[0] if joined else low, high))
        return bands

    def bands(self) -> list[Band]:
        """The intervals of k² with a positive growth rate."""
        edges, count = self._stationary_edges(), len(self.jacobian)
        if 1 < count <= _MOST_PAIRED:
            edges += self._roots(pair_sums(self.jacobian), pair_sums(self.diffusion))
        if count > 2:  # a scan, for pencils that are too large or singular throughout
            samples = self._samples()[:-150]
            for i in np.flatnonzero(np.diff(self.leading(samples).real > self.noise)):
                if not any(samples[i] / 1.5 <= edge <= 1.5 * samples[i + 1] for edge in edges):
                    edges.append(bisect(self._grows, samples[i], samples[i + 1]))
        return self._stretches(edges, self._grows)

    def stationary_bands(self) -> list[Band]:
        """The intervals where an odd number of real eigenvalues is positive: Turing bands."""

        def odd(k2: float) -> bool:
            return bool((self.eigenvalues(k2).real > self.noise).sum() % 2)

        return self._stretches(self._stationary_edges(), odd)

    def _rising(self, k2: np.ndarray) -> np.ndarray:
        """Whether σ rises at each k², by first-order perturbation of the leading eigenvalue."""
        values, right = np.linalg.eig(self.jacobian - k2[:, None, None] * self.diffusion)
        try:
            falls = np.einsum("kii->ki", np.linalg.solve(right, self.diffusion @ right))
        except np.linalg.LinAlgError:  # a repeated eigenvalue
            return self.leading(k2 * (1 + 1e-7)).real > self.leading(k2).real
        return falls[np.arange(len(k2)), values.real.argmax(-1)].real < 0

    def _peak(self, low: float, high: float) -> float:
        """Where σ stops rising, to round-off."""
        while high - low > 4 * EPS * high:
            points = np.linspace(low, high, 17)
            first = np.append(self._rising(points[1:-1]), False).argmin()
            low, high = points[first], points[first + 1]
        return float(low + high) / 2

    def fastest(self, bands: list[Band]) -> tuple[float, float]:
        """The k² of the largest growth rate, and that rate. It is infinite if σ keeps rising."""
        inner = [np.linspace(low, high, 33) for low, high in bands if high < math.inf]
        samples = np.unique(np.concatenate([[0.0], self._samples(), *inner]))
        rates = self.leading(samples).real
        best = int(rates.argmax())
        if rates[best] <= rates[0] + self.noise:
            return 0.0, float(rates[0]) if abs(rates[0]) > self.noise else 0.0
        if rates[-1] >= rates[best] - 1e-9 * abs(rates[best]):
            # σ = limit - c/k², extrapolated from the last two points
            limit = (rates[-1] * samples[-1] - rates[-20] * samples[-20]) / (
                samples[-1] - samples[-20]
            )
            return math.inf, float(limit)
        k2 = self._peak(samples[best - 1], samples[best + 1])
        return k2, float(self.leading(k2).real)

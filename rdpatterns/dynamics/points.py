"""Bifurcation points, and the coefficient that tells the two kinds of Hopf point apart."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..analysis.nonlinear.forms import form
from ..analysis.stability import linearise
from ..model.kinetics import Kinetics, Values
from ..numerics.eigenvalues import eigenvectors, spectrum

#: The labels of the field's figures.
LABELS = {
    "fold": "LP",
    "branch": "BP",
    "hopf": "H",
    "neutral-saddle": "NS",
    "cycle-fold": "LPC",
    "cycle-branch": "BPC",
    "period-doubling": "PD",
    "torus": "TR",
    "homoclinic": "Hom",
    "heteroclinic": "Het",
    "infinite-period": "∞",
    "cusp": "CP",
    "bogdanov-takens": "BT",
    "generalised-hopf": "GH",
    "zero-hopf": "ZH",
}
CONVENTION = (
    "l1 is Re c1 for an eigenvector of unit length, as MatCont prints it; divide by the frequency "
    "for Kuznetsov's. It is negative at a supercritical Hopf point."
)


@dataclass(frozen=True)
class Point:
    """A bifurcation.

    Attributes:
        kind: A key of LABELS.
        parameters: The values of the one or two parameters that vary.
        state: The equilibrium; for a cycle, its point where the first species is largest.
        lyapunov, frequency: At a Hopf point, the first Lyapunov coefficient and ω.
        period: That of the cycle, where there is one.
    """

    kind: str
    parameters: dict[str, float]
    state: dict[str, float]
    lyapunov: float | None = None
    frequency: float | None = None
    period: float | None = field(default=None, kw_only=True)

    @property
    def value(self) -> float:
        """The value of the first parameter."""
        return next(iter(self.parameters.values()))

    @property
    def vector(self) -> np.ndarray:
        return np.array(list(self.state.values()))

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "value": self.value}


def critical_pair(jacobian: np.ndarray) -> tuple[complex, complex]:
    """The two eigenvalues whose sum is closest to zero, for their size."""
    values = spectrum(jacobian)
    first, second = (values[i] for i in np.triu_indices(len(values), 1))
    best = (abs(first + second) / np.maximum(abs(first) + abs(second), 1e-300)).argmin()
    return complex(first[best]), complex(second[best])


def lyapunov(kinetics: Kinetics, state: np.ndarray, values: Values, frequency: float) -> float:
    """Re c1 of the normal form z' = iωz + c1 z|z|² by Kuznetsov's formula:

    c1 = ½ p·[C(q, q, q̄) - 2 B(q, J⁻¹ B(q, q̄)) + B(q̄, (2iω - J)⁻¹ B(q, q))], with |q| = p·q = 1.
    """
    jacobian = linearise(kinetics, state, values)

    def derivative(*directions: np.ndarray) -> np.ndarray:
        return form(kinetics, state, values, *directions)

    try:
        _, q, p = eigenvectors(jacobian, 1j * frequency)
        steady = np.linalg.solve(jacobian, derivative(q, q.conj()))
        double = np.linalg.solve(2j * frequency * np.eye(len(q)) - jacobian, derivative(q, q))
    except np.linalg.LinAlgError:
        return np.nan
    terms = derivative(q, q, q.conj()) - 2 * derivative(q, steady) + derivative(q.conj(), double)
    return float((p @ terms).real / 2)


def unique(points: list[Point], widths: list[float], scale: np.ndarray) -> list[Point]:
    """Drop repeats of one kind at one place, and sort by the first parameter."""
    kept: list[Point] = []
    for point in points:
        if not any(
            other.kind == point.kind and coincide(other, point, widths, scale) for other in kept
        ):
            kept.append(point)
    return sorted(kept, key=lambda point: point.value)


def coincide(a: Point, b: Point, widths: list[float], scale: np.ndarray) -> bool:
    gaps = np.subtract(list(a.parameters.values()), list(b.parameters.values())) / widths
    size = abs(a.vector) + abs(b.vector) + 1e-2 * scale
    return bool(abs(gaps).max() < 1e-6 and abs((a.vector - b.vector) / size).max() < 1e-4)

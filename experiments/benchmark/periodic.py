"""Fourth-order equations on a periodic square, with references that use no code of rdpatterns."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

import rdpatterns as rd

STORE = Path(__file__).parents[1] / "output" / "references"


@dataclass(frozen=True, eq=False)
class Periodic:
    """u_t = L u + N(u), from seeded noise of size 0.1 in the modes with 0 < k < 2.

    Attributes:
        kind: The peers' name for the equation.
        linear: The symbol of Δ to that of L.
        nonlinear: The modes of u, and a `Fourier`, to the modes of N(u).
        reference_steps: Doubling them, or refining the grid, moves a reference by under 1e-4.
        stiffening: What N adds to the fastest rate of decay, with differences.
    """

    name: str
    kind: str
    equation: str
    linear: Callable[[np.ndarray], np.ndarray]
    nonlinear: Callable[[np.ndarray, Fourier], np.ndarray]
    end: float
    reference_steps: int
    stiffening: float = 0
    side: float = 40 * np.pi
    cells: int = 256
    ndim: int = 2

    @functools.cached_property
    def model(self) -> rd.Model:
        return rd.Model(equations=self.equation)

    @functools.cached_property
    def start(self) -> np.ndarray:
        fourier = Fourier(self.side, self.cells)
        noise = scipy.fft.rfft2(np.random.default_rng(0).normal(size=(self.cells,) * 2))
        field = scipy.fft.irfft2(noise * (abs(fourier.laplacian + 2) < 2 - 1e-9))
        return 0.1 * field / field.std()

    def run(self, **options: Any) -> Any:
        box = rd.Box([self.side] * 2, self.cells, "periodic")
        own = {"save_every": self.end, "initial": {"u": self.start}}
        return rd.simulate(self.model, box, self.end, **own | options)


class Fourier:
    """The symbols of Δ and ∇: exact, or those of the five-point and the central difference."""

    def __init__(self, side: float, cells: int, stencil: bool = False) -> None:
        h = side / cells
        k = np.stack(np.meshgrid(scipy.fft.rfftfreq(cells, h), scipy.fft.fftfreq(cells, h)))
        k *= 2 * np.pi
        self.laplacian = -((2 * np.sin(k * h / 2) / h if stencil else k) ** 2).sum(0)
        self.gradient = 1j * (np.sin(k * h) / h if stencil else k)


def _cube(modes: np.ndarray) -> np.ndarray:
    u = scipy.fft.irfft2(modes)
    return scipy.fft.rfft2(u * u * u)


def _slope(modes: np.ndarray, fourier: Fourier) -> np.ndarray:
    return -scipy.fft.rfft2((scipy.fft.irfft2(fourier.gradient * modes) ** 2).sum(0)) / 2


SWIFT_HOHENBERG = Periodic(
    "Swift–Hohenberg",
    "SwiftHohenberg",
    "u_t = 0.3*u - (1 + Δ)²u - u³",
    lambda laplacian: 0.3 - (1 + laplacian) ** 2,
    lambda modes, _: -_cube(modes),
    end=100,
    reference_steps=800,
)
CAHN_HILLIARD = Periodic(
    "Cahn–Hilliard",
    "CahnHilliard",
    "u_t = Δ(u³ - u - Δu)",
    lambda laplacian: -laplacian - laplacian**2,
    lambda modes, fourier: fourier.laplacian * _cube(modes),
    end=100,
    reference_steps=2500,
    stiffening=100,
)
KURAMOTO_SIVASHINSKY = Periodic(
    "Kuramoto–Sivashinsky",
    "KuramotoSivashinsky",
    "u_t = -Δu - Δ²u - |∇u|²/2",
    lambda laplacian: -laplacian - laplacian**2,
    _slope,
    end=30,
    reference_steps=1200,
)
#: Longer in the chaos, which magnifies every error.
CHAOS = replace(
    KURAMOTO_SIVASHINSKY, name="Kuramoto–Sivashinsky, long", end=50, reference_steps=4000
)


def integrate(problem: Periodic, stencil: bool, steps: int, refinement: int = 1) -> np.ndarray:
    """u at the end, by Krogstad's exponential method, on a grid `refinement` times as fine."""
    cells, h = refinement * problem.cells, problem.end / steps
    fourier, kept = Fourier(problem.side, cells, stencil), problem.cells // 2
    modes = np.zeros(fourier.laplacian.shape, complex)
    band = np.ix_(range(-kept, kept), range(kept))
    modes[band] = scipy.fft.rfft2(problem.start)[band] * refinement**2

    def phis(z: np.ndarray) -> list[np.ndarray]:
        """exp(z) and φ₁ to φ₃, as means over a circle, which avoids cancellation near 0."""
        w = z[..., None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
        first = np.expm1(w) / w
        second = (first - 1) / w
        return [np.exp(z), *(f.mean(-1).real for f in (first, second, (second - 0.5) / w))]

    z = h * problem.linear(fourier.laplacian)
    (half, q1, q2, _), (whole, p1, p2, p3) = phis(z / 2), phis(z)
    for _ in range(steps):
        a = h * problem.nonlinear(modes, fourier)
        middle, last = half * modes + q1 / 2 * a, whole * modes + p1 * a
        b = h * problem.nonlinear(middle, fourier) - a
        c = h * problem.nonlinear(middle + q2 * b, fourier) - a
        d = h * problem.nonlinear(last + 2 * p2 * c, fourier) - a
        modes = last + (2 * p2 - 4 * p3) * (b + c) + (4 * p3 - p2) * d
    return scipy.fft.irfft2(modes)[::refinement, ::refinement]


def reference(problem: Periodic, stencil: bool = False) -> np.ndarray:
    """The solution of the PDE, or of its differences. It is computed once, and stored."""
    setting = problem.equation, problem.side, problem.end, problem.reference_steps, stencil
    key = hashlib.sha256(repr(setting).encode() + problem.start.tobytes())
    path = STORE / f"{key.hexdigest()[:16]}.npy"
    if not path.exists():
        STORE.mkdir(parents=True, exist_ok=True)
        np.save(path, integrate(problem, stencil, problem.reference_steps))
    return np.load(path)

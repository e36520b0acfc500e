"""The benchmark problems, and the error that every contestant is judged by."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

import rdpatterns as rd


@dataclass(frozen=True, eq=False)
class Problem:
    """`reactions` repeats the model's kinetics in Python, for the peers that take a function."""

    name: str
    model: rd.Model
    reactions: Callable[[Any, Any], tuple[Any, Any]]
    side: float
    ndim: int
    end: float
    initial: dict[str, str]
    reference_cells: int

    def box(self, cells: int) -> rd.Box:
        return rd.Box([self.side] * self.ndim, cells)

    def run(self, cells: int, end: float | None = None, **options: Any) -> Any:
        end = end or self.end
        options = {"save_every": end, "initial": self.initial, **options}
        return rd.simulate(self.model, self.box(cells), end, **options)

    def start(self, cells: int) -> np.ndarray:
        """The initial fields, shaped (2, *cells)."""
        return self.run(cells, end=1e-9 * self.end).isel(time=0).to_array().values


def _allee(u: Any, v: Any) -> tuple[Any, Any]:
    meals = u * v / (0.6 * v + 1)
    return u * (1 - 0.3 * u - 0.35 / (u + 0.5)) - 0.6 * meals, 2 * meals - 0.3 * v


ALLEE = Problem(
    "allee",
    rd.Model.named("allee"),
    _allee,
    side=16 * np.pi,
    ndim=2,
    end=200,
    initial={
        "u": "u_eq + 0.02*(cos(23*x/16)*cos(5*y/16) + cos(7*x/16)*cos(22*y/16)"
        " + cos(17*x/16)*cos(15*y/16) + cos(3*x/16)*cos(26*y/16))",
        "v": "v_eq",
    },
    reference_cells=512,
)
_BUMPS = "(exp(-((x - 0.4)^2 + (y - 0.45)^2)/0.003) + exp(-((x - 0.62)^2 + (y - 0.6)^2)/0.002))"
GRAY_SCOTT = Problem(
    "Gray–Scott",
    rd.Model({"u": "0.04*(1 - u) - u*v^2", "v": "u*v^2 - 0.1*v"}, {"u": 2e-5, "v": 1e-5}),
    lambda u, v: (0.04 * (1 - u) - u * v**2, u * v**2 - 0.1 * v),
    side=1,
    ndim=2,
    end=1000,
    initial={"u": f"1 - 0.5*{_BUMPS}", "v": f"0.3*{_BUMPS}"},
    reference_cells=320,
)
BRUSSELATOR = Problem(
    "Brusselator, 3D",
    rd.Model({"u": "2 - 4.3*u + u^2*v", "v": "3.3*u - u^2*v"}, {"u": 1, "v": 8}),
    lambda u, v: (2 - 4.3 * u + u**2 * v, 3.3 * u - u**2 * v),
    side=6 * np.pi,
    ndim=3,
    end=20,
    initial={
        "u": "2 + 0.1*(cos(2*x/3)*cos(y/3)*cos(z/3) + cos(x/6)*cos(y/2)*cos(2*z/3)"
        " + cos(x/2)*cos(2*y/3)*cos(z/6))",
        "v": "1.65",
    },
    reference_cells=64,
)


@functools.cache
def _solution(problem: Problem, cells: int, method: str) -> np.ndarray:
    return problem.run(cells, method=method, rtol=1e-9)["u"].values[-1]


def reference(problem: Problem, cells: int, method: str) -> np.ndarray:
    """u at the end: the PDE's at these cell centres, or that of the differences on this grid."""
    if method != "spectral":
        return _solution(problem, cells, method)
    field = _solution(problem, problem.reference_cells, method)
    modes = np.arange(problem.reference_cells)
    cosines = np.cos(np.pi * np.outer(modes, np.arange(cells) + 0.5) / cells)
    cosines[1:] *= 2
    field = scipy.fft.dctn(field, norm="forward")
    for _ in range(problem.ndim):
        field = np.tensordot(field, cosines, (0, 0))
    return field


def relative_error(u: np.ndarray, exact: np.ndarray) -> float:
    """‖u - exact‖₂ / ‖exact - mean(exact)‖₂. Infinite if the run blew up."""
    with np.errstate(all="ignore"):
        error = float(np.linalg.norm(u - exact) / np.linalg.norm(exact - exact.mean()))
    return error if np.isfinite(error) else np.inf

"""The benchmark problems, and the error that every contestant is judged by."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft

import rdpatterns as rd

from . import periodic

FD = "finite-difference"


@dataclass(frozen=True, eq=False)
class Problem:
    """A square box. The peers take functions, so some fields repeat the model in Python.

    Attributes:
        reactions: The species to their reactions.
        source: (x, y) to what the first species gains from `onset` on.
        profile: x to a factor on the last species' diffusivity.
        crossing: The last species to its diffusivity down the gradient of the first.
        lead: A time to run for before the clock starts.
        reference_cells: For the spectral method, those of the reference.
    """

    name: str
    model: rd.Model
    reactions: Callable[..., tuple[Any, ...]]
    side: float
    cells: int
    end: float
    initial: dict[str, Any]
    method: str = FD
    ndim: int = 2
    reference_cells: int = 0
    boundary: str = "neumann"
    mask: str | None = None
    lead: float = 0
    source: Callable[[Any, Any], Any] | None = None
    onset: float = 0
    profile: Callable[[Any], Any] | None = None
    crossing: Callable[[Any], Any] | None = None

    def box(self, cells: int | None = None) -> rd.Box:
        return rd.Box([self.side] * self.ndim, cells or self.cells, self.boundary, self.mask)

    @functools.cached_property
    def _initial(self) -> dict[str, Any]:
        if not self.lead:
            return self.initial
        run = replace(self, lead=0).run(end=self.lead)
        return {name: run[name].values[-1] for name in self.model.species}

    def run(self, cells: int | None = None, end: float | None = None, **options: Any) -> Any:
        end = end or self.end
        own = {"save_every": end, "initial": self._initial}
        own |= {"method": FD} if self.method == FD else {}
        return rd.simulate(self.model, self.box(cells), end, **own | options)

    def start(self, cells: int | None = None) -> np.ndarray:
        """The initial fields, shaped (species, *cells), and NaN outside a mask."""
        run = self.run(cells, end=1e-9 * self.end)
        return np.stack([run[name].values[0] for name in self.model.species])

    @property
    def diffusivities(self) -> np.ndarray:
        """With 1 for the one that `profile` gives."""
        return np.nan_to_num(self.model.diffusivities, nan=1)


AnyProblem = Problem | periodic.Periodic


def _allee(u: Any, v: Any) -> tuple[Any, Any]:
    meals = u * v / (0.6 * v + 1)
    return u * (1 - 0.3 * u - 0.35 / (u + 0.5)) - 0.6 * meals, 2 * meals - 0.3 * v


ALLEE = Problem(
    "home",
    rd.Model.named("allee"),
    _allee,
    side=16 * np.pi,
    cells=256,
    end=200,
    method="spectral",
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
    cells=128,
    end=1000,
    method="spectral",
    initial={"u": f"1 - 0.5*{_BUMPS}", "v": f"0.3*{_BUMPS}"},
    reference_cells=320,
)
BRUSSELATOR = Problem(
    "Brusselator, 3D",
    rd.Model({"u": "2 - 4.3*u + u^2*v", "v": "3.3*u - u^2*v"}, {"u": 1, "v": 8}),
    lambda u, v: (2 - 4.3 * u + u**2 * v, 3.3 * u - u**2 * v),
    side=6 * np.pi,
    cells=32,
    ndim=3,
    method="spectral",
    end=20,
    initial={
        "u": "2 + 0.1*(cos(2*x/3)*cos(y/3)*cos(z/3) + cos(x/6)*cos(y/2)*cos(2*z/3)"
        " + cos(x/2)*cos(2*y/3)*cos(z/6))",
        "v": "1.65",
    },
    reference_cells=64,
)


FIVE_POINT = replace(ALLEE, name="home, five-point", method=FD)
_RADIUS, _ANGLE = "sqrt((x - 8*pi)^2 + (y - 8*pi)^2)", "arctan2(y - 8*pi, x - 8*pi)"
DISC = replace(FIVE_POINT, name="mask: disc", mask=f"{_RADIUS} < 25")
RING = replace(FIVE_POINT, name="mask: ring", mask=f"abs({_RADIUS} - 18) < 7")
COAST = replace(
    FIVE_POINT,
    name="mask: ragged coast",
    mask=f"{_RADIUS} < 19 + 3*sin(5*{_ANGLE}) + 2*sin(17*{_ANGLE} + 1) + sin(43*{_ANGLE})",
)
VARYING = replace(
    FIVE_POINT,
    name="varying diffusivity",
    model=ALLEE.model.with_diffusion(v="1 + 0.25*cos(x/8)"),
    profile=lambda x: 1 + 0.25 * np.cos(x / 8),
)
CROSS = replace(
    FIVE_POINT,
    name="cross-diffusion",
    model=ALLEE.model.with_diffusion(v={"v": 1, "u": "0.05*v"}),
    crossing=lambda v: 0.05 * v,
)
SPIRAL = Problem(
    "spiral",
    rd.Model({"u": "50*u*(1 - u)*(u - (v + 0.05)/0.8)", "v": "u - v"}, {"u": 1}),
    lambda u, v: (50 * u * (1 - u) * (u - (v + 0.05) / 0.8), u - v),
    side=40,
    cells=256,
    end=5,
    initial={"u": "y > 20", "v": "0.4*(x < 20)"},
    lead=10,
)
INVASION = Problem(
    "invasion",
    rd.Model({"u": "u*(1 - u) - u*v/(u + 0.4)", "v": "2*u*v/(u + 0.4) - 0.6*v"}, {"u": 1, "v": 1}),
    lambda u, v: (u * (1 - u) - u * v / (u + 0.4), 2 * u * v / (u + 0.4) - 0.6 * v),
    side=400,
    cells=400,
    end=100,
    initial={"u": 1, "v": "0.5*((x - 200)^2 + (y - 200)^2 < 100)"},
)
_SPOT = "(0.012 + 0.8*exp(-4*(x^2 + y^2)))"
STIFF = Problem(
    "stiff",
    rd.Model(
        {
            "u": "(0.002*w - u*w + u - u^2)/0.01",
            "v": "u - v",
            "w": "(1.4*v - 0.002*w - u*w)/2.5e-5",
        },
        {"u": 1, "v": 0.6, "w": 1},
    ),
    lambda u, v, w: (
        (0.002 * w - u * w + u - u**2) / 0.01,
        u - v,
        (1.4 * v - 0.002 * w - u * w) / 2.5e-5,
    ),
    side=4,
    cells=48,
    end=0.25,
    initial={"u": _SPOT, "v": 0.012, "w": f"1.4*0.012/(0.002 + {_SPOT})"},
)
SCIML = Problem(
    "SciML's Brusselator",
    rd.Model(
        {
            "u": "1 + u^2*v - 4.4*u + 5*((x - 0.3)^2 + (y - 0.6)^2 <= 0.01)*(t >= 1.1)",
            "v": "3.4*u - u^2*v",
        },
        {"u": 10, "v": 10},
    ),
    lambda u, v: (1 + u**2 * v - 4.4 * u, 3.4 * u - u**2 * v),
    side=1,
    cells=128,
    end=11.5,
    initial={"u": "22*(y - y^2)^1.5", "v": "27*(x - x^2)^1.5"},
    boundary="periodic",
    source=lambda x, y: 5.0 * ((x - 0.3) ** 2 + (y - 0.6) ** 2 <= 0.01),
    onset=1.1,
)
PDEBENCH = Problem(
    "PDEBench",
    rd.Model({"u": "u - u^3 - 0.005 - v", "v": "u - v"}, {"u": 0.001, "v": 0.005}),
    lambda u, v: (u - u**3 - 0.005 - v, u - v),
    side=2,
    cells=128,
    end=5,
    initial=dict(zip("uv", np.random.default_rng(0).normal(size=(2, 128, 128)), strict=True)),
)


@functools.cache
def _solution(problem: Problem, cells: int) -> np.ndarray:
    return problem.run(cells, rtol=1e-6 if problem.mask or problem.cells > 256 else 1e-8)[
        "u"
    ].values[-1]


def reference(problem: AnyProblem, cells: int) -> np.ndarray:
    """u at the end: the PDE's at these cell centres, or that of the differences on this grid."""
    if isinstance(problem, periodic.Periodic):
        return periodic.reference(problem)
    if problem.method == FD:
        return _solution(problem, cells)
    field = _solution(problem, problem.reference_cells)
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
        u, exact = np.broadcast_to(u, exact.shape)[np.isfinite(exact)], exact[np.isfinite(exact)]
        error = float(np.linalg.norm(u - exact) / np.linalg.norm(exact - exact.mean()))
    return error if np.isfinite(error) else np.inf

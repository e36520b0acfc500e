"""The problems. A seed moves each parameter by up to 4 %, and redraws any noise."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import rdpatterns as rd


@dataclass(frozen=True)
class Problem:
    """A square box with zero flux. `species` holds the reaction, diffusivity and start of each."""

    kind: str
    side: float
    cells: tuple[int, ...]
    end: float
    species: dict[str, tuple[str, Any, str]]
    parameters: dict[str, float] = field(default_factory=dict)
    nonnegative: bool = False
    stiff: bool = False  # whether the reference needs an implicit method
    mask: str | None = None
    seed: int = 0

    def seeded(self, seed: int) -> Problem:
        rng = np.random.default_rng(seed)
        moved = {k: v * rng.uniform(0.96, 1.04) for k, v in self.parameters.items()}
        return replace(self, parameters=moved, seed=seed)

    def run(self, **options: Any) -> Any:
        reactions, diffusion, initial = (
            {name: row[i] for name, row in self.species.items()} for i in range(3)
        )
        model = rd.Model(reactions, diffusion, self.parameters, nonnegative=self.nonnegative)
        box = rd.Box([self.side] * len(self.cells), self.cells, mask=self.mask)
        options = {"save_every": self.end, "initial": initial, "seed": self.seed, **options}
        return rd.simulate(model, box, self.end, **options)


def _one(reaction: str, start: str, diffusivity: Any = 1) -> dict[str, tuple[str, Any, str]]:
    return {"u": (reaction, diffusivity, start)}


def _barkley(u: str, v: str) -> dict[str, tuple[str, Any, str]]:
    return {"u": ("k*u*(1 - u)*(u - (v + b)/a)", 1, u), "v": ("u - v", 0, v)}


def _predators(v: str) -> dict[str, tuple[str, Any, str]]:
    return {"u": ("u*(1 - u) - u*v/(u + h)", 1, "1"), "v": ("2*u*v/(u + h) - m*v", 1, v)}


def _gray_scott(seed: str, du: float, dv: float) -> dict[str, tuple[str, Any, str]]:
    return {
        "u": ("F*(1 - u) - u*v^2", du, f"1 - 0.5*{seed}"),
        "v": ("u*v^2 - 0.1*v", dv, f"0.3*{seed}"),
    }


_NAGUMO, _CUBIC = "k*u*(1 - u)*(u - a)", "k*(u - u^3)"
_BUMPS = "(exp(-((x - 0.2)^2 + (y - 0.22)^2)/0.003) + exp(-((x - 0.35)^2 + (y - 0.4)^2)/0.002))"
_BARKLEY, _PREDATORS = {"k": 50, "a": 0.8, "b": 0.05}, {"h": 0.4, "m": 0.6}

# fmt: off
PROBLEMS = {
    "nagumo": Problem(
        "bistable", 100, (256,), 150, _one(_NAGUMO, "1/(1 + exp(x - 10))"), {"k": 1, "a": 0.2}),
    "nagumo-far": Problem(
        "bistable", 400, (768,), 600, _one(_NAGUMO, "1/(1 + exp(x - 10))"), {"k": 1, "a": 0.1}),
    "nagumo-step": Problem(
        "step start", 20, (256,), 4, _one(_NAGUMO, "x < 3"), {"k": 40, "a": 0.25}),
    "nagumo-retreat": Problem(
        "bistable", 100, (256,), 95, _one(_NAGUMO, "(1 - tanh(abs(x - 50) - 35))/2"),
        {"k": 1, "a": 0.7}),
    "droplet": Problem(
        "bistable", 32, (64, 64), 150, _one(_CUBIC, "tanh(20 - sqrt(x^2 + y^2))"), {"k": 1}),
    "droplet-vanishing": Problem(
        "bistable", 32, (64, 64), 45, _one(_CUBIC, "tanh(10 - sqrt((x - 16)^2 + (y - 16)^2))"),
        {"k": 1}),
    "coarsening": Problem("bistable", 32, (64, 64), 40, _one(_CUBIC, "0.1*noise"), {"k": 1}),
    "front-round-a-rock": Problem(
        "bistable", 32, (64, 64), 45, _one(_NAGUMO, "x < 4"), {"k": 1, "a": 0.15},
        mask="(x - 14)^2 + (y - 16)^2 > 36"),
    "fisher": Problem(
        "pulled front", 150, (384,), 60, _one("r*u*(1 - u)", "exp(-x^2/8)"), {"r": 1}, True),
    "fisher-step": Problem(
        "step start", 100, (1000,), 40, _one("r*u*(1 - u)", "x < 5"), {"r": 1}),
    "fisher-short": Problem(
        "pulled front", 60, (256,), 10, _one("r*u*(1 - u)", "1/(1 + exp(2*x - 20))"), {"r": 1}),
    "fisher-2d": Problem(
        "pulled front", 64, (64, 64), 25, _one("r*u*(1 - u)", "x^2 + y^2 < 16"), {"r": 1}, True),
    "epidemic": Problem(
        "pulled front", 150, (384,), 60,
        {"S": ("-b*S*J", 0, "1"), "J": ("b*S*J - g*J", 1, "0.1*(x < 3)")}, {"b": 1.2, "g": 0.4},
        True),
    "threshold-front": Problem(
        "bistable", 40, (128,), 20, _one("(1 + tanh(100*(u - a)))/2 - u", "1/(1 + exp(x - 5))"),
        {"a": 0.3}),
    "pushed": Problem(
        "pushed front", 100, (256,), 30, _one("u*(1 - u)*(1 + s*u)", "exp(-x^2/8)"), {"s": 6}),
    "zeldovich": Problem(
        "pushed front", 100, (256,), 100, _one("k*u^2*(1 - u)", "1/(1 + exp(x - 10))"), {"k": 1}),
    "predators": Problem(
        "pulled front", 250, (384,), 100, _predators("0.5*(x < 10)"), _PREDATORS),
    "predators-2d": Problem(
        "pulled front", 96, (96, 96), 45, _predators("0.5*(x^2 + y^2 < 100)"), _PREDATORS, True),
    "competition": Problem(
        "bistable", 100, (256,), 150,
        {"u": ("u*(1 - u - a*v)", 1, "1/(1 + exp(x - 15))"),
         "v": ("v*(1 - v - b*u)", 0.5, "1/(1 + exp(15 - x))")}, {"a": 1.3, "b": 2.5}),
    "nerve-pulse": Problem(
        "excitable", 200, (384,), 300,
        {"u": ("u*(1 - u)*(u - a) - v", 1, "exp(-x^2/50)"), "v": ("e*(u - 2*v)", 0, "0")},
        {"a": 0.1, "e": 0.003}),
    "barkley": Problem(
        "excitable", 40, (256,), 3.5, _barkley("x < 20", "0.4*(x > 12)"), _BARKLEY),
    "barkley-fast": Problem(
        "excitable", 40, (512,), 3, _barkley("x < 10", "0.2"), {"k": 100, "a": 0.7, "b": 0.03}),
    "barkley-smooth": Problem(
        "excitable", 40, (256,), 4, _barkley("0.45*(1 - tanh(x - 20))", "0"), _BARKLEY),
    "spiral": Problem(
        "excitable", 15, (96, 96), 5, _barkley("y > 7.5", "0.4*(x < 7.5)"), _BARKLEY),
    "gray-scott": Problem(
        "spots", 0.6, (64, 64), 1000, _gray_scott(_BUMPS, 2e-5, 1e-5), {"F": 0.04}),
    "gray-scott-pulses": Problem(
        "spots", 1, (256,), 2000, _gray_scott("exp(-x^2/0.002)", 2e-5, 1e-5), {"F": 0.04}),
    "turing-invasion": Problem(
        "pulled front", 150, (256,), 25,
        {"u": ("0.1 - u + u^2*v", 1, "1 + 0.3*exp(-x^2/4)"), "v": ("0.9 - u^2*v", "d", "0.9")},
        {"d": 20}),
    "spikes": Problem(
        "spots", 30, (256,), 100,
        {"u": ("u^2/v - u", 0.1, "1 + 0.3*cos(x) + 0.2*cos(0.7*x)"),
         "v": ("k*(u^2 - v)", 5, "1")}, {"k": 2}, True, True),
    "from-noise": Problem(
        "spots", 1, (64, 64), 5,
        {"u": ("u - u^3 - k - v", 0.001, "1.7*noise"), "v": ("u - v", 0.005, "1.7*noise")},
        {"k": 0.005}),
    "van-der-pol": Problem(
        "relaxation", 30, (128,), 12,
        {"u": ("k*(u - u^3/3 - v)", 0.2, "2*cos(pi*x/30)"), "v": ("u", 0, "0.3")}, {"k": 20}),
    "brusselator": Problem(
        "relaxation", 40, (192,), 35,
        {"u": ("1 - (B + 1)*u + u^2*v", 0.5, "1 + 0.5*cos(pi*x/40)"),
         "v": ("B*u - u^2*v", 0.5, "3")}, {"B": 4}, True),
    "wave-train": Problem(
        "oscillation", 60, (128,), 80,
        {"u": ("u - w*v - (u^2 + v^2)*(u + 0.5*v)", 1, "cos(x/4)"),
         "v": ("v + w*u - (u^2 + v^2)*(v - 0.5*u)", 1, "sin(x/4)")}, {"w": 2}),
    "weak-waves": Problem(
        "oscillation", 60, (128,), 100,
        {"u": ("0.02*u - w*v - (u^2 + v^2)*(u + 0.5*v)", 0.1, "0.1*cos(x/4)"),
         "v": ("0.02*v + w*u - (u^2 + v^2)*(v - 0.5*u)", 0.1, "0.1*sin(x/4)")}, {"w": 1}),
    "cycle": Problem(
        "oscillation", 200, (128,), 100,
        {"u": ("1 - (B + 1)*u + u^2*v", 0.1, "1.3 + 0.5*cos(pi*x/100)"),
         "v": ("B*u - u^2*v", 0.1, "2.2")}, {"B": 2.3}, True),
    "flame": Problem(
        "combustion", 40, (384,), 22,
        {"T": ("b^2/2*Y*exp(b*(T - 1)/(0.2 + 0.8*T))", 1, "min(1, exp(5 - x))"),
         "Y": ("-b^2/2*Y*exp(b*(T - 1)/(0.2 + 0.8*T))", 0.8, "max(0, 1 - exp(5 - x))")},
        {"b": 6}),
    "ignition": Problem(
        "combustion", 1, (256,), 0.15,
        _one("0.25*(2 - u)*exp(20 - 20/u)", "1 + 0.025*exp(-30*x^2)", "d"), {"d": 0.05},
        stiff=True),
    "oregonator": Problem(
        "stiff", 20, (256,), 1,
        {"u": ("k*(u - u^2 - f*v*(u - 0.002)/(u + 0.002))", 1, "0.004 + 0.8*exp(-4*x^2)"),
         "v": ("u - v", 0.6, "0.004")}, {"k": 50, "f": 3}, stiff=True),
    "oregonator-2d": Problem(
        "stiff", 4, (32, 32), 0.2,
        {"u": ("k*(0.002*w - u*w + u - u^2)", 1, "0.012 + 0.8*exp(-4*(x^2 + y^2))"),
         "v": ("u - v", 0.6, "0.012"),
         "w": ("4e4*(1.4*v - 0.002*w - u*w)", 1, "0.0168/(0.014 + 0.8*exp(-4*(x^2 + y^2)))")},
        {"k": 100}, stiff=True),
    "robertson": Problem(
        "stiff", 1, (32,), 40,
        {"a": ("-k*a + 1e4*b*c", 1e-3, "1 + 0.5*cos(pi*x)"),
         "b": ("k*a - 1e4*b*c - 3e7*b^2", 1e-3, "0"), "c": ("3e7*b^2", 1e-3, "0")},
        {"k": 0.04}, True, True),
    "annihilation": Problem(
        "stiff", 1, (128,), 0.05,
        {"a": ("-k*a*b", 1, "2*(x < 0.4)"), "b": ("-k*a*b", 0.3, "x > 0.4")}, {"k": 1e6},
        True, True),
    "sharp-front": Problem(
        "degenerate", 40, (256,), 25, _one("r*u*(1 - u)", "x < 5", "2*u"), {"r": 1}, True),
    "porous-medium": Problem(
        "degenerate", 4, (48, 48), 2, _one("0", "max(0, h - x^2 - y^2)", "3*u^2"), {"h": 1}, True),
    "slow-ramp": Problem(
        "bistable", 100, (256,), 60,
        _one("u*(1 - u)*(u - 0.2 - k*t)", "(1 - tanh(x - 60))/2"), {"k": 0.025}),
}
# fmt: on

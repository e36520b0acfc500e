"""Ossa Bedoya (2016): the portraits of chapter 3, and the diagrams of chapter 4."""

import rdpatterns as rd

from .output import keep

for name in ("forest-fishery", "forest-fishery-allee"):
    for capacity in (700, 200_000):
        portrait = rd.phase_portrait(
            rd.Model.named(name, K2=capacity), {"F": (0, min(1.2 * capacity, 8000))}
        )
        keep(f"{name}-{capacity}-portrait", portrait)
        keep(f"{name}-{capacity}-projections", portrait, view="projections")
keep(
    "forest-fishery-gamma", rd.continue_equilibria("forest-fishery", "gamma", (0.7, 2)), species="L"
)
keep(
    "forest-fishery-delta",
    rd.continue_equilibria("forest-fishery", "delta", (0.6, 0.83)),
    species="L",
)
model = rd.Model.named("forest-fishery-allee", K2=200_000)
keep("forest-fishery-allee-delta", rd.continue_cycles(model, "delta", (0.7, 0.83)))

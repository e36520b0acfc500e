"""Draw the diagram of the patterns of `allee`, a snake, a Busse balloon and a front's speed."""

from pathlib import Path

import numpy as np

import rdpatterns as rd

FIGURES = Path(__file__).parents[1] / "docs" / "figures"

side = rd.dispersion("allee").wavelength  # the rectangle holds a quarter of a lattice of hexagons
diagram = rd.continue_patterns("allee", rd.Box((side, side / 3**0.5), (32, 20)), "s", (1.2, 5))
print(diagram)
diagram.plot().savefig(FIGURES / "branches.png", dpi=110)

model = rd.Model(equations="u_t = r*u - (1 + Δ)²u + 1.8*u^2 - u^3", parameters={"r": -0.3})
start = {"u": "1.2*cos(x)*exp(-(x/6)^2)"}
snake = rd.continue_patterns(model, rd.Box("16*pi", 128), "r", (-1, 0), start)
snake.plot().savefig(FIGURES / "snake.png", dpi=90)

equations = "w_t = a - w - w*n^2 + 500*w_xx; n_t = w*n^2 - 0.45*n + n_xx"
model = rd.Model(equations=equations, parameters={"a": 2})
balloon = rd.busse_balloon(model, "a", values=[*np.arange(0.5, 2.8, 0.25), 2.85])
print(balloon.to_pandas())
balloon.rd.plot().savefig(FIGURES / "balloon.png", dpi=90)

model = rd.Model(equations="u_t = u_xx + u*(1 - u)*(u - a)", parameters={"a": 0.25})
speeds = rd.front(model, {"u": 1}, {"u": 0}).follow("a", (-1.2, 0.9))
speeds.plot().savefig(FIGURES / "front.png", dpi=90)

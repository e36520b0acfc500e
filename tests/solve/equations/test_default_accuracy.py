"""Default settings on problems of many kinds, against another stepper at a far lower tolerance."""

import numpy as np
import pytest

import rdpatterns as rd

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::rdpatterns.Notice")]
ROUGH = "(cos(0.9*x) + sin(0.55*x + 1) + cos(0.25*x) + sin(1.2*x))"
RING = rd.Box("40*pi", 256, "periodic")

#: The equations, the box, the start and the end.
PROBLEMS = {
    "hexagons": ("u_t = 0.1u - (1 + Δ)²u + u² - u³", rd.Box((30, 30), 48), {"u": "0.1*noise"}, 100),
    "far from onset": ("u_t = 5u - (1 + Δ)²u - u³", rd.Box(40, 256), {"u": "0.01*noise"}, 20),
    "coarsening": ("u_t = Δ(u³ - u - Δu)", rd.Box((32, 32), 64), {"u": "0.1*noise"}, 200),
    "droplets": ("u_t = Δ(u³ - u - 0.001Δu)", rd.Box(2, 256), {"u": "0.45 + 0.05*noise"}, 1),
    "crystal": (
        "u_t = Δ[(1 + Δ)²u - 0.3u + u³]",
        rd.Box((28, 28), 48),
        {"u": "0.25 + 0.1*noise"},
        300,
    ),
    "flame": ("u_t + u u_x + u_xx + u_xxxx = 0", RING, {"u": f"0.1*{ROUGH}"}, 40),
    "convective": ("u_t = Δ(u³ - u - Δu) + 0.5u u_x", RING, {"u": f"0.1*{ROUGH}"}, 60),
    "defects": ("A_t = A + (1 + 2i)ΔA - (1 - i)|A|²A", RING, {"A": f"0.1*{ROUGH} + 0.1i"}, 20),
    "solitons": (
        "u_t + 6u u_x + u_xxx = 0",
        rd.Box(40, 384, "periodic"),
        {"u": "3*sech(x - 10)^2"},
        2,
    ),
    "breather": ("u_tt = u_xx - sin(u)", rd.Box(30, 128), {"u": "4*atan(sech(x/sqrt(2)))"}, 50),
    "nonlocal": (
        "u_t = 0.001Δu + u*(1 - convolve(distance < 0.5, u))",
        rd.Box(6, 256),
        {"u": "1 + 0.1*noise"},
        100,
    ),
    "swarm": (
        "u_t = Δu - div(8u grad(convolve(exp(-distance)/2, u)))",
        rd.Box(10, 256),
        {"u": "1 + 0.1*noise"},
        3,
    ),
    "shadow": (
        "u_t = 0.003Δu - u + u^2/w; w_t = 5*(mean(u^2) - w)",
        rd.Box(1, 128),
        {"u": "1 + 0.1*cos(3x)", "w": 1},
        30,
    ),
    "delayed waves": (
        "u_t = 0.1Δu + 2u*(1 - delay(u, 1))",
        rd.Box(10, 64),
        {"u": "1 + 0.5*cos(x)"},
        40,
    ),
    "doubling": (
        "u_t = Δu + 0.1 - u + u²v; v_t = 40Δv + 0.9 - u²v",
        rd.Box(8, 128, growth="exp(t/100)"),
        {"u": "1 + 0.1*cos(pi*x/8)", "v": 0.9},
        150,
    ),
    "slope": (
        "w_t = 2 - w - w n² + 182.5w_x; n_t = w n² - 0.45n + n_xx",
        RING,
        {"w": 0.11, "n": f"4.2 + 0.2*{ROUGH}"},
        40,
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_error_is_below_a_thousandth(name, solve):
    equations, box, start, end = PROBLEMS[name]
    run = solve(equations, box, end, start)
    other = "rosenbrock" if run.stepper == "ark4" else "ark4"
    exact = solve(
        equations,
        box,
        end,
        start,
        method=run.method,
        stepper=other,
        rtol=1e-7 if other == "ark4" else 1e-6,
    )
    varying = [name for name in run.data_vars if exact[name].std() > 1e-6]
    errors = [np.sqrt(((run[s] - exact[s]) ** 2).mean()) / exact[s].std() for s in varying]
    assert max(errors) < 1e-3

import numpy as np
import pytest

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
NAGUMO = rd.Model(equations="u_t = u_xx + u*(1 - u)*(u - a)", parameters={"a": 0.25})
ON, OFF = {"u": 1}, {"u": 0}


def test_nagumo_has_its_exact_profile_and_speed():
    front = rd.front(NAGUMO, ON, OFF)
    assert front.kind == "bistable" and abs(front.speed - 0.5 / 2**0.5) < front.error < 1e-5
    np.testing.assert_allclose(
        front.fields["u"], 1 / (1 + np.exp(front.fields["x"] / 2**0.5)), atol=2e-4
    )
    assert "The left state advances" in str(front)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "left", "right", "kind", "speed"),
    [
        ("u_t = u_xx + u*(1 - u)", ON, OFF, "pulled", 2),
        ("u_t = Δ(u^2) + u*(1 - u)", ON, OFF, "pushed", 1),
        ("u_t = 3*u_xx - 0.5*u_x + 2*u*(1 - u)", OFF, ON, "pulled", 0.5 - 2 * 6**0.5),
        ("u_t = u_xx + u*(1 - u)*(1 + 2.4*u)", ON, OFF, "pushed", 1.2**0.5 + 1.2**-0.5),
        ("u_t = 1e-4*u_xx + 1e4*u*(1 - u)*(u - 0.7)", ON, OFF, "bistable", -0.4 / 2**0.5),
        (
            "u_t = u_xx - u*v^2; v_t = v_xx + u*v^2",
            {"u": 0, "v": 1},
            {"u": 1, "v": 0},
            "pushed",
            0.5**0.5,
        ),
        (
            "u_t = u_xx - 0.05*u_xxxx + u - u^3",
            ON,
            OFF,
            "pulled",
            2 * ((2.8 - 0.4**1.5) / 2.7) ** 0.5,
        ),
        (
            "u_t = -u*v; v_t = v_xx + u*v - 0.5*v",
            {"u": 0.2032, "v": 0},
            {"u": 1, "v": 0},
            "pulled",
            2**0.5,
        ),
    ],
)
def test_exact_speeds(equations, left, right, kind, speed):
    front = rd.front(rd.Model(equations=equations), left, right)
    assert (front.kind, front.speed, front.notes) == (kind, pytest.approx(speed, rel=2e-6), ())


@pytest.mark.slow
def test_a_front_with_a_species_that_stays_put_moves_as_a_run_does():
    model = rd.Model(equations="u_t = u_xx + u*(1 - u)*(u - 0.1) - v; v_t = 0.05*(u - 8*v)")
    front = rd.front(model, {"u": 0.83, "v": 0.104}, {"u": 0, "v": 0})
    run = rd.simulate(
        model,
        rd.Box(200, 1024),
        400,
        initial={"u": "0.83*(x < 30)", "v": 0},
        save_at=[200],
        rtol=1e-6,
    )
    assert float(run["u"].mean("x").diff("time")[-1]) / front.left["u"] == pytest.approx(
        front.speed, rel=1e-4
    )


@pytest.mark.slow
def test_an_allee_invasion_is_followed_from_pulled_to_its_reversal():
    branch = rd.front(NAGUMO, ON, OFF).follow("a", (-1, 0.9))
    a = branch.values
    np.testing.assert_allclose(
        branch.speeds, np.where(a < -0.5, 2 * abs(a) ** 0.5, (1 - 2 * a) / 2**0.5), atol=3e-4
    )
    assert branch.maxwell_points == pytest.approx([0.5], abs=1e-7) and (a[0], a[-1]) == (-1, 0.9)
    assert list(dict.fromkeys(branch.kinds)) == ["pulled", "pushed", "bistable"]
    assert "Maxwell" in branch.plot().axes[0].texts[0].get_text()


@pytest.mark.parametrize(
    ("equations", "right", "message"),
    [
        ("u_t = Δ(u^3 - u - Δu)", {"u": -1}, "a mass is conserved"),
        ("u_t = u_xx + u*(1 - u)", ON, "same state"),
        ("u_t = u_xx + u*(1 - u)", {"u": 0.4}, "not an equilibrium"),
        ("u_t = u_xx + u*(1 - mean(u))", OFF, "a mean"),
        ("u_t = u_xx + u*(1 - delay(u, 1))", OFF, "a delay"),
    ],
)
def test_refusals(equations, right, message):
    with pytest.raises(rd.Error, match=message):
        rd.front(rd.Model(equations=equations), ON, right)


@pytest.mark.slow
def test_a_species_at_neither_end_counts_only_if_it_carries_the_front():
    model = rd.Model(equations="u_t = u_xx + u*(1 - u)*(u - 0.25); w_t = w_xx + w*(0.5 - u - w)")
    front = rd.front(model, {"u": 1, "w": 0}, {"u": 0, "w": 0})
    assert front.speed == pytest.approx(0.5 / 2**0.5) and "without w" in front.notes[-1]
    model = rd.Model(equations="u_t = -u*v; v_t = v_xx + u*v - 0.5*v")
    wave = rd.front(model, {"u": 0.2032, "v": 0}, {"u": 1, "v": 0}).fields
    infected = wave["v"].integrate("x")  # both balances hold for the profile's own speed
    assert float((1 - wave["u"][0]) / -np.log(wave["u"][0])) == pytest.approx(0.5, rel=1e-4)
    assert 0.97 * 2**0.5 < 0.5 * infected / (1 - wave["u"][0]) < 2**0.5

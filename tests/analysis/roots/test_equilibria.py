import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdpatterns as rd
from rdpatterns.analysis.equilibria import searched
from rdpatterns.analysis.roots.family import Family

HOLLING = [
    ((3.5, 3.6, 0.08, 0.1, 0.1), {0.10136304: "saddle", 0.45640051: "stable node"}),
    (
        (4.05, 3.75, 0.11, 0.02, 0.13),
        {
            0.13399980: "saddle",
            0.46318514: "stable focus",
            0.60765027: "saddle",
            0.85109071: "stable node",
        },
    ),
    ((4.6, 3.6, 0.321, 0.18, 0), {0.67305363: "stable focus"}),
    ((5.1, 4.5, 0.5034, 0.18, 0), {0.25923823: "stable node"}),
    ((3.4, 3.4, 0.123, 0.1, 0), {0.59482044: "unstable focus"}),
    (
        (5.98413, 4.2, 0.43, 0.3, 0),
        {0.38611897: "stable focus", 0.65707437: "saddle", 0.65866307: "stable node"},
    ),
    (
        (5.6, 4.6, 0.22, 0.18, 0),
        {0.31860577: "stable node", 0.68705773: "saddle", 0.81576507: "stable focus"},
    ),
    (
        (3.5, 3.6, 0.09, 0.1, 0),
        {0.47214465: "stable node", 0.75642678: "saddle", 0.8: "stable focus"},
    ),
]


def positive(model):
    return [item for item in rd.equilibria(model) if item.positive]


@pytest.mark.parametrize(("values", "expected"), HOLLING)
def test_leslie_holling4(values, expected):
    model = rd.Model.named("leslie-holling4-polynomial", **dict(zip("ABNWM", values, strict=True)))
    found = rd.equilibria(model)
    assert found.complete and len(found) == len(searched(model))
    assert (found[0].state, found[0].kind) == ({"u": 0, "v": 0}, "degenerate")
    assert "Jacobian is zero" in found[0].note
    assert [e.kind for e in positive(model)] == list(expected.values())
    np.testing.assert_allclose(
        [e.vector for e in positive(model)], [[u, u] for u in expected], atol=1e-8
    )


def test_leslie_cooperation():
    model = rd.Model.named("leslie-cooperation-polynomial")
    found = [(e.state["u"], e.kind) for e in positive(model)]
    assert found == [
        (pytest.approx(0.18774527, abs=1e-8), "saddle"),
        (pytest.approx(0.53434471, abs=1e-8), "unstable focus"),
    ]
    empty = rd.equilibria(model.with_parameters(A=0.2, C=0.3, S=1, Q=0.5))
    assert not any(e.positive for e in empty)
    assert [e.state for e in empty if e.stable] == [{"u": 0, "v": 0.3}]
    assert empty[0].kind == "saddle"
    np.testing.assert_allclose(empty[0].jacobian, np.diag([-0.1 * 0.3, 0.3]))


def test_leslie_generalist():
    model = rd.Model.named("leslie-generalist-polynomial")
    assert positive(model)[0].vector == pytest.approx([0.1758381253, 0.1858381253], abs=1e-10)
    assert rd.equilibria(model)[1].kind == "saddle"
    assert rd.equilibria(model.with_parameters(C=0.2))[1].stable


EMPTY, FISH, MANY_FISH = (0, 0, 142.2155), (0, 629.0512, 168.9257), (0, 6467.1561, 1612.7737)
WOODS = [(831.1676, 0, 161.4847), (10820.9269, 0, 1315.4004)]


@pytest.mark.parametrize(
    ("name", "K2", "stable", "saddles"),
    [
        (
            "forest-fishery",
            700,
            [(5850.7724, 500.7195, 474.4774)],
            [EMPTY, FISH, (6346.0163, 0, 436.2642)],
        ),
        ("forest-fishery", 200000, [MANY_FISH], [EMPTY, (6346.0163, 0, 436.2642)]),
        (
            "forest-fishery-allee",
            700,
            [FISH, (10758.5046, 121.8710, 1376.4977)],
            [EMPTY, *WOODS, (857.4545, 618.7757, 193.3911)],
        ),
        (
            "forest-fishery-allee",
            200000,
            [MANY_FISH, (10454.9799, 639.6839, 1661.3360)],
            [EMPTY, *WOODS, (2202.8800, 5239.4699, 1623.0044)],
        ),
    ],
)
def test_forest_fishery(name, K2, stable, saddles):
    found = rd.equilibria(rd.Model.named(name, K2=K2))
    assert not found.complete
    np.testing.assert_allclose([e.vector for e in found if e.stable], stable, atol=6e-5)
    np.testing.assert_allclose(
        [e.vector for e in found if e.kind == "saddle"], sorted(saddles), atol=6e-5
    )
    deserted = [e for e in found if e.state["L"] == 0]
    assert len(deserted) == (6 if "allee" in name else 4) == len(found) - len(stable + saddles)
    assert all(e.kind == "no Jacobian" and "repels along L" in e.note for e in deserted)


def test_the_counts_that_theorem_2_2_1_gets_wrong():
    def allee(*values):
        return rd.Model.named(
            "allee", **dict(zip(["alpha", "beta", "gamma", *"bcmqs"], values, strict=True))
        )

    assert not positive(allee(2.77, 1.22, 0.65, 0.26, 0.17, 2.85, 0.59, 0.15))
    three = positive(allee(2.38, 0.14, 0.12, 0.2, 1.25, 0.62, 0.35, 2.98))
    assert [e.state["u"] for e in three] == pytest.approx([0.098891, 0.762922, 1.537265], abs=1e-6)


@pytest.mark.parametrize(
    ("reaction", "roots", "kinds"),
    [
        ("u - u^3", [-1, 0, 1], ["stable node", "unstable node", "stable node"]),
        ("(u - 1)^2 - 1e-24", [1 - 1e-12, 1 + 1e-12], ["stable node", "unstable node"]),
        ("(u - 0.1)^2", [0.1], ["degenerate"]),
        ("(u^2 - 2)^2", [-(2**0.5), 2**0.5], ["degenerate"] * 2),
        ("(u - 1)^2 + 1e-24", [], []),
        ("(u - 1e-8)*(1e8 - u)", [1e-8, 1e8], ["unstable node", "stable node"]),
        ("u*(u - 1)/u", [1], ["unstable node"]),
    ],
)
def test_hard_roots_are_exact(reaction, roots, kinds):
    found = rd.equilibria(rd.Model({"u": reaction}))
    assert found.complete and [e.kind for e in found] == kinds
    assert [e.state["u"] for e in found] == pytest.approx(roots, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("reactions", "states"),
    [
        ({"u": "exp(u) - 2"}, [[np.log(2)]]),
        ({"u": "log(u)^2 - 1e-10"}, [[np.exp(-1e-5)], [np.exp(1e-5)]]),
        ({"u": "tanh(u) - 1"}, []),
        ({"u": "log(u/1e-9)", "v": "1e8*(1e17*u - v)"}, [[1e-9, 1e8]]),
        ({"u": "u*(exp(-v) - 0.5)", "v": "v*(u - 3)"}, [[0, 0], [3, np.log(2)]]),
    ],
    ids=str,
)
def test_the_search_for_other_kinetics(reactions, states):
    found = rd.equilibria(rd.Model(reactions))
    assert not found.complete and "not proved" in str(found)
    np.testing.assert_allclose([e.vector for e in found], states, rtol=1e-10)


def test_a_line_of_equilibria():
    (line,) = found = rd.equilibria(rd.Model({"u": "v - 2*u", "v": "2*u - v"}, nonnegative=True))
    assert (found.complete, line.kind, line.eigenvalues.tolist()) == (
        False,
        "non-isolated",
        [0, -3],
    )
    assert line.state["v"] == pytest.approx(2 * line.state["u"])


def test_elimination_gives_way_to_the_search_at_its_time_limit():
    names = "abcdfg"
    reactions = {
        n: f"1.3 + 0.{i + 1}*({names[i - 1]} + {names[i - 2]})^3 - {n}^5"
        for i, n in enumerate(names)
    }
    model, threads = rd.Model(reactions, nonnegative=True), threading.active_count()
    found = rd.equilibria(model, time_limit=0.3)
    assert not found.complete and "time limit" in found.method
    assert abs(model.kinetics.rates(found[0].vector, {})).max() < 1e-12
    assert threading.active_count() <= threads


@settings(max_examples=25)
@given(
    st.sampled_from(["allee", "leslie-holling4", "leslie-cooperation", "gray-scott"]),
    st.integers(0, 9999),
)
def test_elimination_search_and_batch_agree(name, seed):
    base, rng = rd.Model.named(name), np.random.default_rng(seed)
    values = {k: round(v * rng.uniform(0.5, 1.2), 3) for k, v in base.parameters.items()}
    model = base.with_parameters(**values)
    exact = [e.vector for e in rd.equilibria(model)]
    batch = Family(model.kinetics, {}, True).solve(
        {k: np.array([v]) for k, v in values.items()}, 1
    )[0]
    for other in (batch, [root.state for root in searched(model)]):
        np.testing.assert_allclose(sorted(np.round(other, 10).tolist()), exact, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "regime"),
    [
        (rd.Model.named("allee", q=0), "none"),
        (rd.Model.named("allee", q=0.01), "weak"),
        (rd.Model.named("allee", q=0.6), "strong"),
        (rd.Model({"n": "n*(1 - n)"}), "none"),
        (rd.Model({"n": "n*(1 - n)*(n + 0.2)"}), "weak"),
        (rd.Model({"n": "n^2*(1 - n)"}), "weak"),
        (rd.Model({"n": "n*(1 - n)*(n - 0.2)"}), "strong"),
        (rd.Model.named("forest-fishery-allee"), "strong"),
        (rd.Model.named("fitzhugh-nagumo"), None),
    ],
    ids=range(9),
)
def test_the_allee_regime(model, regime):
    assert rd.equilibria(model).allee == regime

"""The exact algebra behind the equilibria, and the bound on its work."""

import math

import flint
import numpy as np
import pytest
import sympy

import rdpatterns as rd
from rdpatterns.analysis.roots.algebra import is_rational
from rdpatterns.analysis.roots.budget import Budget, Intractable
from rdpatterns.analysis.roots.chains import _coefficients, resultant, solution_chains
from rdpatterns.analysis.roots.exact import exact_roots
from rdpatterns.analysis.roots.groebner import Basis
from rdpatterns.analysis.roots.isolation import real_roots
from rdpatterns.analysis.steady import steady


def holling_ring(count):
    eaten = [f"u{i}*u{(i + 1) % count}/(1.{i} + u{i})" for i in range(count)]
    return {
        f"u{i}": f"u{i}*(1 - u{i}/{i + 2}.3) - 0.7*{eaten[i]} + 0.4*{eaten[i - 1]}"
        for i in range(count)
    }


def random_polynomial(ring, rng, degree):
    powers = rng.integers(0, degree + 1, (4, ring.nvars())).tolist()
    return ring.from_dict({tuple(row): int(rng.integers(-5, 6)) or 1 for row in powers}) + 7


def test_every_rational_model_of_the_catalogue_needs_little_work():
    for model in map(rd.Model.named, rd.models()):
        if is_rational(model.kinetics, model.parameters):
            assert rd.equilibria(model, time_limit=0.2).complete
            assert solution_chains(steady(model).kinetics(), frozenset(), True)


def test_the_work_is_the_same_each_time():
    kinetics = rd.Model(holling_ring(3), nonnegative=True).kinetics
    roots = exact_roots(kinetics, {}, budget := Budget(5))
    assert len(exact_roots(kinetics, {}, Budget((budget.spent + 1) / 1e6))) == len(roots)
    with pytest.raises(Intractable, match="time limit"):
        exact_roots(kinetics, {}, Budget((budget.spent - 1) / 1e6))


@pytest.mark.parametrize(
    "reactions",
    [
        holling_ring(8),
        {"u": "(u + v + w + 1)^200", "v": "u - v", "w": "1 - w"},
        {"u": "(u + v + 1)^60 - 3*u", "v": "(u - 2*v)^50 - v - 1"},
        {"u": "((u^200)^200)^200 + u - 2"},
        {"u": "u^150 - 2*(1e6*u - 1)^2"},
    ],
    ids=["many species", "many terms", "hard to factor", "huge degree", "close roots"],
)
def test_a_hard_case_is_given_up(reactions):
    with pytest.raises(Intractable, match="time limit"):
        exact_roots(rd.Model(reactions).kinetics, {}, Budget(0.5))


@pytest.mark.parametrize("seed", range(10))
def test_resultants_agree_with_flint(seed):
    ring, rng = flint.fmpz_mpoly_ctx.get(("x", 2), "lex"), np.random.default_rng(seed)
    a, b = (random_polynomial(ring, rng, degree) for degree in (4, 6))
    found = resultant(*(_coefficients(p, 0, Budget(1)) for p in (a, b)), Budget(1))
    assert a.resultant(b, 0) in (found, -found)


@pytest.mark.parametrize("seed", range(10))
def test_eliminants_agree_with_sympy(seed):
    ring, rng = flint.fmpq_mpoly_ctx.get(("x", 2), "degrevlex"), np.random.default_rng(seed)
    system = [random_polynomial(ring, rng, 2) for _ in range(2)]
    symbols, basis = sympy.symbols("x0 x1"), Basis(system, Budget(1))
    last = sympy.groebner([sympy.sympify(str(p)) for p in system], *symbols).exprs[-1]
    assert basis.zero_dimensional(2)
    found = [sympy.Rational(str(c)) for c in basis.eliminant(ring.gen(1)).coeffs()]
    assert found[::-1] == sympy.Poly(last, symbols[1]).monic().all_coeffs()


def test_roots_are_isolated_however_close_or_far():
    x = flint.fmpq_poly([0, 1])
    squares = [flint.fmpq(2, 10**300), flint.fmpq(2), 2 + flint.fmpq(1, 10**40), 3 * 10**200]
    polynomial = x * (x**2 + 1) * math.prod([x**2 - square for square in squares])
    zero, *roots = sorted(real_roots(polynomial, True, 70, Budget(1)))
    assert zero == 0
    for root, square in zip(roots, squares, strict=True):
        assert abs(root**2 / square - 1) * 10**69 < 1
    assert len(real_roots(polynomial, False, 70, Budget(1))) == 9
    # One irreducible factor, with two roots that agree to 30 digits.
    assert len(set(real_roots(x**20 - 2 * (1000 * x - 1) ** 2, False, 70, Budget(1)))) == 4

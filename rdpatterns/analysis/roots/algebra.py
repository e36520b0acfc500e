"""Rational kinetics as polynomials over the rationals, and a time limit for working on them."""

from __future__ import annotations

import ctypes
import itertools
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import sympy

from ...formulas import expression as ex
from ...formulas.expression import Expr
from ...formulas.symbolic import rational, to_sympy
from ...model.kinetics import Kinetics

T = TypeVar("T")
_MAX_DEGREE = 200


class Intractable(Exception):
    """Exact algebra does not apply, or does not finish. The message says which."""


def within(seconds: float, work: Callable[[], T]) -> T:
    """The result of `work`, which is stopped if it takes longer.

    SymPy has no time limit of its own. A signal would work only in the main thread of a POSIX
    process, and a second process would have to import SymPy again.
    """
    outcome: list[Any] = []

    def run() -> None:
        try:
            outcome.append((work(), None))
        except (Exception, SystemExit) as error:
            outcome.append((None, error))

    worker = threading.Thread(target=run, daemon=True)
    worker.start()
    try:
        worker.join(min(seconds, threading.TIMEOUT_MAX))
    finally:
        late = not outcome
        # More than once, as it is dropped if it lands in a callback of the garbage collector.
        for _ in range(20):
            if outcome or not (worker.is_alive() and worker.ident):
                break
            stop = ctypes.c_ulong(worker.ident), ctypes.py_object(SystemExit)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(*stop)
            worker.join(0.05)
    if late:
        raise Intractable(f"elimination passed its time limit of {seconds:g} s")
    result, error = outcome[0]
    if error:
        raise error
    return result


def is_rational(kinetics: Kinetics, fixed: Mapping[str, float]) -> bool:
    """Whether the reactions are quotients of polynomials, once the `fixed` values are put in."""
    for node in ex.walk(kinetics.reactions):
        if node.op == "pow" and node.args[1].names <= fixed.keys():
            exponent = float(ex.evaluate(node.args[1:], fixed)[0])
            if not exponent.is_integer() or abs(exponent) > _MAX_DEGREE:
                return False
        elif node.op not in ("number", "name", "add", "neg", "mul", "div"):
            return False
    return True


def irreducible_factors(expression: Any, unknowns: list[Any]) -> list[Any]:
    """The distinct factors of the numerator that hold an unknown. [0] if it vanishes."""
    numerator = sympy.expand(sympy.fraction(sympy.cancel(sympy.together(expression)))[0])
    if numerator == 0:
        return [numerator]
    return [factor for factor, _ in sympy.factor_list(numerator)[1] if factor.has(*unknowns)]


def components(kinetics: Kinetics, fixed: Mapping[str, float]) -> Iterator[list[Any]]:
    """Polynomial systems whose zeros, taken together, include every equilibrium.

    Each takes one factor from the numerator of each reaction.
    """
    unknowns = [sympy.Symbol(name) for name in kinetics.species]
    signed = {sympy.Symbol(name) for name in kinetics.nonnegative}

    def can_vanish(factor: Any) -> bool:
        if factor == 0 or not factor.free_symbols <= signed:
            return True
        terms = sympy.Poly(factor, *unknowns)
        return terms.coeff_monomial(1) == 0 or len({bool(c > 0) for c in terms.coeffs()}) > 1

    reactions = to_sympy(kinetics.reactions, {k: rational(v) for k, v in fixed.items()})
    if any(reaction.has(sympy.zoo, sympy.nan) for reaction in reactions):
        raise Intractable("a reaction divides by zero")
    factors = [filter(can_vanish, irreducible_factors(r, unknowns)) for r in reactions]
    return map(list, itertools.product(*factors))


def from_sympy(expression: Any) -> Expr:
    """The tree of a rational function."""
    if expression.is_Symbol:
        return ex.name(expression.name)
    if expression.is_Number:
        return ex.number(float(expression))
    args = [from_sympy(arg) for arg in expression.args]
    if expression.is_Pow:
        return args[0] ** args[1]
    return ex.add(*args) if expression.is_Add else ex.multiply(*args)

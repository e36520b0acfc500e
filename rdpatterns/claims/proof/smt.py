"""A formula of polynomials as SMT-LIB, and z3's answer to that very text."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import flint
import z3

from .algebra import Algebra, Polynomial
from .guesses import completed, rounded
from .logic import SIGNS, Formula, Join, parts
from .reduction import Reduced

_RELATIONS = {signs: {"==": "=", "!=": "distinct"}.get(r, r) for r, signs in SIGNS.items()}
_TAKEN = {"abs", "and", "as", "div", "exp", "false", "ite", "let", "mod", "not", "or", "par", "pi"}
_TAKEN |= {"distinct", "euler", "exists", "forall", "match", "rem", "true", "xor", "_"}
_TAKEN |= {
    "assert",
    "echo",
    "exit",
    "is_int",
    "lambda",
    "pop",
    "push",
    "reset",
    "to_int",
    "to_real",
}
#: z3 counts no work within one operation on numbers, so a clock stands behind the budget.
_MOST_SECONDS = 20


def _labels(algebra: Algebra) -> list[str]:
    labels: list[str] = []
    for name in algebra.names:
        label = re.sub(r"^(?=\d)|[^A-Za-z0-9_]", "_", re.sub("^<|>$", "", name))
        while label in _TAKEN or label in labels:
            label += "_"
        labels.append(label)
    return labels


def _call(op: str, items: list[str]) -> str:
    return f"({op} {' '.join(items)})" if len(items) > 1 else items[0]


def _polynomial(polynomial: Polynomial, labels: list[str]) -> str:
    terms = []
    used = [i for i, degree in enumerate(polynomial.degrees()) if degree > 0]
    for powers, c in polynomial.terms():
        number = str(abs(c.p)) if c.q == 1 else f"(/ {abs(c.p)} {c.q})"
        names = [labels[i] for i in used for _ in range(powers[i])]
        factors = [] if c == 1 and names else [f"(- {number})" if c < 0 else number]
        terms.append(_call("*", factors + names))
    return _call("+", terms or ["0"])


def script(algebra: Algebra, problem: Reduced) -> str:
    labels = _labels(algebra)

    def written(formula: Formula) -> str:
        if isinstance(formula, Join):
            return _call(formula.op, [written(part) for part in formula.parts])
        if isinstance(formula, bool):
            return str(formula).lower()
        factors = [_polynomial(algebra.factors[f], labels) for f in formula.term]
        return f"({_RELATIONS[formula.signs]} {_call('*', factors)} 0)"

    lines = ["(set-logic QF_NRA)"]
    for unknown, *fraction in problem.solved:
        above, below = (_polynomial(p, labels) for p in fraction)
        lines.append(f"; solved for {labels[unknown]}: (/ {above} {below})")
    if problem.projected:
        names = ", ".join(labels[i] for i in problem.projected)
        lines.append(f"; removed, by putting each lower bound below each upper one: {names}")
    for i in sorted(algebra.unknowns(problem.formula)):
        name = algebra.names[i]
        remark = f" ; {algebra.meaning(name)}" if name in algebra.functions else ""
        lines.append(f"(declare-const {labels[i]} Real){remark}")
    lines += [f"(assert {written(part)})" for part in parts(problem.formula)]
    return "\n".join([*lines, "(check-sat)"])


class Answer(NamedTuple):
    """`possible` is None if z3 gave up. If it is true, `point` meets the formula, to 40 digits."""

    possible: bool | None
    work: int = 0
    point: dict[str, float] | None = None
    timed_out: bool = False


def _point(algebra: Algebra, problem: Reduced, model: Any) -> dict[str, float]:
    found = {declaration.name(): model[declaration] for declaration in model.decls()}
    values = [flint.fmpq(1)] * algebra.ring.nvars()
    for i, label in enumerate(_labels(algebra)):
        if (value := found.get(label)) is not None:
            value = value.approx(40) if z3.is_algebraic_value(value) else value
            values[i] = flint.fmpq(
                flint.fmpz(value.numerator().as_string()),
                flint.fmpz(value.denominator().as_string()),
            )
    return rounded(completed(algebra, problem, values))


def ask(algebra: Algebra, problem: Reduced, text: str, order: int, limit: int) -> Answer:
    """Each `order` of the unknowns gives another search. The `limit` is in z3's units of work."""
    context = z3.Context()  # a fresh one, or earlier questions would sway the search
    options = (
        {"variable_ordering_strategy": order}
        if order < 6
        else {"shuffle_vars": True, "seed": order}
    )
    solver = z3.With(z3.Tactic("qfnra-nlsat", context), **options).solver()
    solver.set(rlimit=limit, timeout=1000 * _MOST_SECONDS)
    solver.from_string(text.removesuffix("(check-sat)"))
    result = solver.check()
    work = min(dict(iter(solver.statistics())).get("rlimit count", limit), limit)
    if result == z3.sat:
        return Answer(True, work, _point(algebra, problem, solver.model()))
    if result == z3.unsat:
        return Answer(False, work)
    return Answer(None, limit, timed_out=solver.reason_unknown() == "timeout" and work < limit)

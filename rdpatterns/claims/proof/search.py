"""Whether a formula of polynomials can be met.

z3's time varies by orders of magnitude with the form of a problem and the order of its unknowns.
So several are tried in turn, each with a little work, and then again with more.
"""

from __future__ import annotations

import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ..language import COUNT, fact
from . import smt
from .algebra import Algebra
from .counts import ROOTS
from .guesses import Point, guess
from .logic import Formula, Join, all_of, is_equation, parts
from .reduction import Facts, Reduced, eliminated, projected, simplified, slices

_FIRST_LIMIT, _ORDERS = 4000, 6
_LOSS = 0.25  # the share of a formula that its loosest form may drop with each unknown
_GLANCE = 60_000  # the work on each case, before any gets more
_FEW, _MANY = 10_000, 400_000  # guesses
_TRIFLE = 6000  # the work that starting z3 counts as


@dataclass(frozen=True)
class Decision:
    """`possible` is None if the work ran out. The `scripts` are the problems that gave the answer.

    The `points` are at or near one that meets the formula. They are found when asked for.
    """

    possible: bool | None
    scripts: tuple[str, ...] = ()
    points: Callable[[], Iterator[Point]] = lambda: iter(())
    timed_out: bool = False


def _forms(algebra: Algebra, start: Reduced) -> Iterator[Reduced]:
    unknowns = algebra.unknowns(start.formula)
    own = {i for i in unknowns if not algebra.names[i].startswith("<")}
    kept = {i for i in unknowns if algebra.names[i].startswith(ROOTS)}
    yield (least := eliminated(algebra, start, unknowns - kept))
    yield from slices(algebra, least)
    yield (bare := projected(algebra, least, 0))
    yield start
    yield eliminated(algebra, start, unknowns - own)
    yield projected(algebra, bare, _LOSS)
    avoided = [{s.unknown} for s in least.solved[len(start.solved) :] if s.unknown in own]
    for others in (unknowns - own, *avoided):
        yield (form := eliminated(algebra, start, unknowns - kept - others))
        yield from slices(algebra, form)
        yield projected(algebra, projected(algebra, form, 0), _LOSS)


def _attempts(algebra: Algebra, start: Reduced) -> Iterator[tuple[Reduced, int, int]]:
    """Each is a form, an order and a limit. A form is made only when its turn has come."""
    forms: dict[Formula, Reduced] = {}
    for form in _forms(algebra, start):
        if forms.setdefault(form.formula, form) is form:
            yield form, 0, _FIRST_LIMIT
    for turn in itertools.count():
        orders = (*range(not turn, _ORDERS), *range(_ORDERS * (turn + 1), _ORDERS * (turn + 2)))
        for order, form in itertools.product(orders, forms.values()):
            yield form, order, _FIRST_LIMIT * 4**turn


def _points(algebra: Algebra, start: Reduced, first: Point | None) -> Iterator[Point]:
    yield from filter(None, [first])
    unknowns = algebra.unknowns(start.formula)
    own = {i for i in unknowns if not algebra.names[i].startswith("<")}
    for among in (own, unknowns):
        yield from filter(None, [guess(algebra, eliminated(algebra, start, among), _MANY, True)])


def _search(algebra: Algebra, start: Reduced, until: int) -> Decision:
    script, useless = functools.cache(functools.partial(smt.script, algebra)), set()
    for count, (form, order, limit) in enumerate(_attempts(algebra, start)):
        if form.impossible:
            return Decision(False, (script(form),))
        if algebra.work >= until:
            break
        if form in useless:
            continue
        answer = smt.ask(algebra, form, script(form), order, min(limit, until - algebra.work))
        algebra.work += answer.work + _TRIFLE
        if not count and answer.possible is None and (point := guess(algebra, form, _FEW, False)):
            answer = smt.Answer(True, point=point)
        if answer.possible and form.loosened:
            useless.add(form)
        elif answer.possible is not None or answer.timed_out:
            points = functools.partial(_points, algebra, start, answer.point)
            return Decision(answer.possible, (script(form),), points, answer.timed_out)
    return Decision(None, (script(start),))


def _halves(algebra: Algebra, start: Reduced) -> list[Reduced]:
    """Cases that are each easier.

    A parameter that may be zero hides the signs of all that it multiplies. And an equation that
    has factors cannot be solved for an unknown.
    """
    for unknown, signs in Facts(algebra, start.formula).unknowns.items():
        if len(signs) == 2 and 0 in signs and not algebra.names[unknown].startswith("<"):
            cases = (algebra.compare(algebra.ring.gen(unknown), r) for r in ("!=", "=="))
            halves = (simplified(algebra, all_of(start.formula, c), start.solved) for c in cases)
            return [eliminated(algebra, half, [unknown]) for half in halves]
    least = next(_forms(algebra, start))
    for part in parts(least.formula):
        if isinstance(part, Join) and is_equation(part):
            return [simplified(algebra, all_of(least.formula, p), least.solved) for p in part.parts]
    return []


def decide(algebra: Algebra, cases: Sequence[Formula], budget: int) -> Decision:
    """Whether any of some translated formulas can be met. Rules of signs settle many at once."""
    until, scripts, count = algebra.work + budget, list[str](), [algebra.unknown(fact(COUNT))]
    starts = (simplified(algebra, algebra.with_axioms(case)) for case in cases)
    waiting = deque((eliminated(algebra, start, count), _GLANCE) for start in starts)
    while waiting and algebra.work < until:
        start, effort = waiting.popleft()
        found = _search(algebra, start, min(algebra.work + effort, until))
        if found.possible or found.timed_out:
            return found
        if found.possible is False:
            scripts += found.scripts
        elif halves := _halves(algebra, start):
            waiting += [(half, _GLANCE) for half in halves]
        else:
            waiting.append((start, max(8 * effort, budget // (1 + len(waiting)))))
    scripts += [smt.script(algebra, start) for start, _ in waiting]
    return Decision(None if waiting else False, tuple(scripts))

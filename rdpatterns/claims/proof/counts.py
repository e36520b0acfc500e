"""`positive_equilibria`, as a list of cases of which one must hold."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from ...formulas import expression as ex
from ..language import COUNT, fact
from .algebra import Algebra, Polynomial
from .logic import Formula, all_of, atoms, is_equation, negated, parts
from .meaning import Meaning
from .reduction import Solution, eliminated, simplified, substituted
from .trees import compared

_HIGHEST_DEGREE, _MOST_WITNESSES = 5, 4
#: How the names of the unknowns begin that stand for roots.
ROOTS = ("<root", "<middle", "<height")
_COUNT = ex.name(fact(COUNT))


def _unknown_state(meaning: Meaning, number: int) -> dict[str, ex.Expr]:
    return {name: ex.name(fact(f"{name}_at{number}")) for name in meaning.model.species}


def by_witnesses(algebra: Algebra, meaning: Meaning) -> list[Formula]:
    """A count of n needs n different equilibria. That bounds it from above only."""
    cases, found = [], list[Formula]()
    states = [_unknown_state(meaning, n + 1) for n in range(_MOST_WITNESSES)]
    for n, state in enumerate(states):
        cases.append(all_of(compared(_COUNT, "==", ex.number(n)), *found))
        found.append(meaning.equilibrium(state, positive=True).maybe)
        for other in states[:n]:
            found.append(negated(all_of(*(compared(state[s], "==", other[s]) for s in state))))
    cases.append(all_of(compared(_COUNT, ">=", ex.number(len(states))), *found))
    return [algebra.translated(case) for case in cases]


def _partitions(total: int, largest: int) -> Iterator[tuple[int, ...]]:
    if not total:
        yield ()
    for first in range(min(total, largest), 0, -1):
        yield from ((first, *rest) for rest in _partitions(total - first, first))


def _factorings(
    algebra: Algebra, coefficients: list[Polynomial], unknown: int, good: Formula
) -> Iterator[Formula]:
    """Each way in which a polynomial of this very degree splits into real factors."""
    degree, x, one = len(coefficients) - 1, algebra.ring.gen(unknown), algebra.ring.constant(1)
    roots = [algebra.generator(fact(f"root{i + 1}")) for i in range(degree)]
    counts = [substituted(algebra, good, Solution(unknown, root, one)) for root in roots]
    for counted, pairs in itertools.product(range(degree + 1), range(degree // 2 + 1)):
        for repeats in _partitions(counted, counted) if counted + 2 * pairs <= degree else ():
            n, real = len(repeats), len(repeats) + degree - counted - 2 * pairs
            factors = [
                (x - r) ** k for r, k in zip(roots, (*repeats, *[1] * (real - n)), strict=False)
            ]
            conditions = [*counts[:n], *map(negated, counts[n:real])]
            for i, j in itertools.combinations(range(n), 2):
                relation = "<" if repeats[i] == repeats[j] else "!="
                conditions.append(algebra.compare(roots[i] - roots[j], relation))
            for i in range(1, pairs + 1):
                middle, height = (algebra.generator(fact(f"{w}{i}")) for w in ("middle", "height"))
                factors.append((x - middle) ** 2 + height)
                conditions.append(algebra.compare(height, ">"))
            split = algebra.by_power(math.prod(factors, start=coefficients[-1]), unknown)
            equal = (algebra.compare(a - b, "==") for a, b in zip(coefficients, split, strict=True))
            yield all_of(
                algebra.translated(compared(_COUNT, "==", ex.number(n))), *conditions, *equal
            )


def by_roots(
    algebra: Algebra, meaning: Meaning, given: Formula
) -> tuple[list[Formula], Formula] | None:
    """The exact count, if all species but one can be solved for where `given` holds.

    The last is then a root of a polynomial. A case names all its roots, and says which of them
    give a positive equilibrium. Given apart is the case that every value is a root, in which
    nothing is known of the count.
    """
    state = _unknown_state(meaning, 0)
    bounds = meaning.equilibrium(state, positive=True)
    names = {tree.value for tree in state.values()}
    sure, maybe = (
        simplified(algebra, algebra.translated(all_of(given, formula)))
        for formula in (bounds.sure, bounds.maybe)
    )
    used = {algebra.names[i] for i in algebra.unknowns(sure.formula)} & algebra.functions.keys()
    if any(algebra.functions[name].names & names for name in used):
        return None
    if set(parts(sure.formula)) != set(parts(maybe.formula)):
        return None
    species = [algebra.unknown(name) for name in sorted(names)]
    results = [eliminated(algebra, sure, set(species) - {kept}) for kept in species]
    # The fewer conditions on the last species, the plainer what makes a root count.
    last = min(results, key=lambda r: (-len(r.solved), len(parts(r.formula))))
    if last.impossible:
        return [algebra.translated(compared(_COUNT, "=="))], False
    unknown, *others = (i for i in species if i not in [s.unknown for s in last.solved])
    equations = [
        part
        for part in parts(last.formula)
        if unknown in algebra.unknowns(part) and is_equation(part)
    ]
    if others or len(equations) != 1:
        return None
    factors = (algebra.factors[f] for atom in atoms(equations[0]) for f in atom.term)
    coefficients = algebra.by_power(math.prod(factors), unknown)
    if len(coefficients) > _HIGHEST_DEGREE + 1:
        return None
    good = all_of(*(part for part in parts(last.formula) if part != equations[0]))
    cases: list[Formula] = []
    for size in range(len(coefficients), 0, -1):
        absent = all_of(*(algebra.compare(c, "==") for c in coefficients[size:]))
        if (degree := all_of(absent, algebra.compare(coefficients[size - 1], "!="))) is not False:
            splits = _factorings(algebra, coefficients[:size], unknown, good)
            cases += [all_of(degree, split) for split in splits]
    vanishes = all_of(*(algebra.compare(c, "==") for c in coefficients))
    return [case for case in cases if case is not False], vanishes

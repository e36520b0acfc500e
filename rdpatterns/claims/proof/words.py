"""The words of the claim language, as signs of polynomials in the Jacobian (Routh–Hurwitz).

With s = k², the growth rates of a wave are the roots of λⁿ + a₁(s) λⁿ⁻¹ + ... + aₙ(s). For n ≤ 3,
none has a positive real part exactly if every aᵢ ≥ 0 and H ≥ 0, where H is a₁ for n = 2 and
a₁a₂ - a₃ for n = 3. A real root above zero needs some aᵢ < 0, and a complex one needs H < 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from ...analysis.waves.characteristic import beyond_diffusion, ordinary, symbol_of
from ...formulas import expression as ex
from ...formulas.expression import ONE, ZERO, Expr
from ...formulas.pde.symbols import IDENTITY
from ...model.model import Model
from .logic import Bounds, Formula, all_of, any_of, negated
from .trees import compared, discriminant, somewhere_negative

_MOST_SPECIES = 5  # the determinants have n! terms


@dataclass(frozen=True)
class _Series:
    """A polynomial in s. The constant term comes first, and no zero last."""

    terms: tuple[Expr, ...]

    @classmethod
    def of(cls, *terms: Expr) -> _Series:
        return cls.of(*terms[:-1]) if len(terms) > 1 and terms[-1] is ZERO else cls(terms)

    def __add__(self, other: _Series) -> _Series:
        pairs = itertools.zip_longest(self.terms, other.terms, fillvalue=ZERO)
        return _Series.of(*(a + b for a, b in pairs))

    def __neg__(self) -> _Series:
        return _Series(tuple(-term for term in self.terms))

    def __mul__(self, other: _Series) -> _Series:
        rows = (
            _Series((ZERO,) * i + tuple(a * b for b in other.terms))
            for i, a in enumerate(self.terms)
        )
        return sum(rows, _Series((ZERO,)))

    @property
    def negative(self) -> Bounds:
        """Whether it is negative for some s ≥ 0."""
        if (exact := somewhere_negative(list(self.terms))) is not None:
            return Bounds.exactly(exact)
        signs = [compared(term, "<") for term in self.terms]
        return Bounds(any_of(signs[0], signs[-1]), any_of(*signs))


Matrix = Sequence[Sequence[_Series]]


def _coefficients(matrix: Matrix) -> list[_Series]:
    """a₁ to aₙ: the sums of the principal minors of minus the matrix."""
    places, zero = range(len(matrix)), _Series((ZERO,))
    minors = (itertools.combinations(places, size + 1) for size in places)
    return [
        sum((ex.determinant([[-matrix[i][j] for j in m] for i in m]) for m in group), zero)
        for group in minors
    ]


def _hurwitz(a: list[_Series]) -> list[_Series]:
    """The Hurwitz determinants of the orders 1 to n - 1."""
    padded, zero = dict(enumerate([_Series((ONE,)), *a])), _Series((ZERO,))
    return [
        ex.determinant([[padded.get(2 * j - i + 1, zero) for j in range(n)] for i in range(n)])
        for n in range(1, len(a))
    ]


def _any(items: Sequence[Bounds]) -> Bounds:
    return Bounds(any_of(*(b.sure for b in items)), any_of(*(b.maybe for b in items)))


def _decays(a: list[_Series]) -> Formula:
    """Whether every root has a negative real part, at s = 0."""
    return all_of(*(compared(p.terms[0], ">") for p in (*_hurwitz(a), a[-1])))


def _grows(a: list[_Series]) -> Bounds:
    """Whether a root has a positive real part, at s = 0."""
    signs = any_of(*(compared(p.terms[0], "<") for p in (*a, *_hurwitz(a))))
    return Bounds(signs, signs if len(a) <= 3 else negated(_decays(a)))


def _spirals(a: list[_Series]) -> Bounds:
    if len(a) > 3:
        return Bounds()
    return Bounds.exactly(compared(discriminant([*(p.terms[0] for p in a[::-1]), ONE]), "<"))


def _kinetic(a: list[_Series]) -> dict[str, Bounds]:
    mirrored = [p if i % 2 else -p for i, p in enumerate(a)]
    sink, source = Bounds.exactly(_decays(a)), Bounds.exactly(_decays(mirrored))
    words = {"kinetically_stable": sink, "kinetically_unstable": _grows(a)}
    words["saddle"] = _grows(a) & _grows(mirrored)
    if len(a) == 2:
        words["saddle"] = Bounds.exactly(compared(a[1].terms[0], "<"))
    for shape, has_it in (("node", ~_spirals(a)), ("focus", _spirals(a))):
        words[shape] = (sink | source) & has_it
        words[f"stable_{shape}"], words[f"unstable_{shape}"] = sink & has_it, source & has_it
    return words


def _oscillates(a: list[_Series]) -> Bounds:
    """Whether, at s = 0, the root with the largest real part grows and is complex."""
    if not 1 < len(a) <= 3:
        return Bounds(False, len(a) > 1 and _grows(a).maybe)
    pair = _spirals(a) & Bounds.exactly(compared(_hurwitz(a)[-1].terms[0], "<"))
    if len(a) == 2:
        return pair
    # The pair leads if the real root is left of the mean -a₁/3, where the cubic is then positive.
    a1, a2, a3 = (p.terms[0] for p in a)
    cubic = a1**3 * 2 - a1 * a2 * 9 + a3 * 27
    return pair & Bounds(compared(cubic, ">"), compared(cubic, ">="))


def _spatial(a: list[_Series]) -> dict[str, Bounds]:
    calm, last, hurwitz = ~_grows(a), a[-1].negative, [p.negative for p in _hurwitz(a)]
    real = _any([p.negative for p in a])
    moving = hurwitz[-1] if hurwitz else Bounds.exactly(False)
    growth = _any([real, *hurwitz])
    if len(a) > 3:
        # With all coefficients positive, each determinant stays so for every s.
        series = (*_hurwitz(a), a[-1])
        held = all_of(_decays(a), *(compared(c, ">=") for p in series for c in p.terms[1:]))
        growth, moving = Bounds(growth.sure, negated(held)), Bounds(False, negated(held))
    # Where stationary and oscillating bands are both open, their peaks are not compared.
    turing = Bounds((growth & ~moving).sure, real.maybe)
    wave = Bounds((growth & ~real).sure, moving.maybe)
    patterned = Bounds(all_of(compared(a[-1].terms[0], ">"), last.sure), last.maybe)
    return {
        "stable": ~growth,
        "unstable": growth,
        "turing": calm & turing,
        "wave": calm & wave,
        "hopf": _oscillates(a) & ~patterned,
        "turing_hopf": _oscillates(a) & patterned,
    }


def _well_posed(matrix: Matrix) -> Formula:
    """Enough for short waves to decay: each species' own highest derivative rules, and damps."""
    conditions = []
    for i, row in enumerate(matrix):
        others = [p for j in range(len(row)) if j != i for p in (row[j], matrix[j][i])]
        rules = all(len(p.terms) < max(len(row[i].terms), 2) for p in others)
        conditions += [rules, len(row[i].terms) == 1 or compared(row[i].terms[-1], "<")]
    return all_of(*conditions)


@dataclass(frozen=True)
class Words:
    """The meanings at an equilibrium, in trees of the species and the parameters.

    Attributes:
        flags: Those that have a meaning. It holds where all the `entries` have values.
        band: k1² and k2², where `regular` holds. They have no value unless `banded` holds.
    """

    flags: dict[str, Bounds]
    entries: tuple[Expr, ...] = ()
    band: tuple[Expr, Expr] = (ZERO, ZERO)
    regular: Formula = False
    banded: Formula = True


def _matrix(model: Model) -> tuple[Matrix, bool]:
    """The linearisation, and whether it is whole. If not, it is that of uniform states."""
    count = len(model.species)
    powers = {0: model.kinetics.jacobian_entries}
    if not beyond_diffusion(model):
        whole, powers[1] = model.transport.axes <= 1, model.diffusion_trees
    else:
        symbol = symbol_of(model)
        if whole := all(action._replace(laplacians=0) == IDENTITY for action in symbol):
            powers = {action.laplacians: entries for action, entries in symbol.items()}
    layers = [powers.get(n, (ZERO,) * count**2) for n in range(max(powers) + 1 if whole else 1)]
    entries = [
        _Series.of(*(-tree if n % 2 else tree for n, tree in enumerate(trees)))
        for trees in zip(*layers, strict=True)
    ]
    return [entries[i * count : (i + 1) * count] for i in range(count)], whole


def words_of(model: Model) -> Words:
    if not ordinary(model) or len(model.species) > _MOST_SPECIES:
        return Words({})
    matrix, whole = _matrix(model)
    a, entries = _coefficients(matrix), tuple(t for row in matrix for p in row for t in p.terms)
    flags = _kinetic(a)
    if not whole:
        return Words(flags, entries)
    flags |= _spatial(a)
    if beyond_diffusion(model):  # where it is ill-posed, the sampler has no verdict
        return Words({w: b.where(_well_posed(matrix)) for w, b in flags.items()}, entries)
    if len(a[-1].terms) != 3:
        return Words(flags, entries, banded=a[-1].negative.maybe)
    det, theta, product = a[-1].terms
    root = ex.call("sqrt", discriminant([det, theta, product]))
    regular = all_of(
        *(compared(tree, ">") for tree in (det, -theta, product, root.args[0])),
        (~flags["kinetically_unstable"] | _oscillates(a)).sure,
    )
    band = (-theta - root) / (product * 2), (-theta + root) / (product * 2)
    return Words(flags, entries, band, regular, a[-1].negative.maybe)

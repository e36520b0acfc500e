"""What `Model` needs of a system of equations, and the checks on it."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...errors import Error, notify, whole_number
from ...formulas import expression as ex
from ...formulas.derivative import magnitude
from ...formulas.expression import ZERO, Expr
from ...formulas.parser import BRACKETS, positive
from ...formulas.pde.grammar import FUNCTIONS
from ...formulas.pde.operators import VOLUME, axes_named, flattened, nodes, pointwise
from ...formulas.pde.symbols import linearised
from ...formulas.text import to_text
from ..parameters import Parameters, read_parameters
from ..transport import General, PerAxis, Transport
from .kernels import likely_dimensions, mass_tree
from .lines import as_text
from .reading import Equations, read_equations
from .statements import Outline, outline
from .structure import structure

_COMPLEX = ("i", "conj", "re", "im", "arg")
_MOST_KERNELS = 20


@dataclass(frozen=True)
class Space:
    """What a model is told of its domain. Either may be unknown."""

    dimensions: int | None = None
    volume: float | None = None

    @classmethod
    def read(cls, dimensions: object, volume: object) -> Space:
        count = None if dimensions is None else whole_number(dimensions, "dimensions", 1)
        if count and count > 3:
            raise Error(f"dimensions must be 1, 2 or 3, not {count}.")
        return cls(count, None if volume is None else positive(volume, "volume"))

    @staticmethod
    def matters(typed: Iterable[tuple[Expr, Expr]]) -> bool:
        trees = [side for pair in typed for side in pair]
        along = (node for node in nodes(trees, "operator") if node.value[0] in "xyz")
        return bool(any(along) or nodes(trees, "vector", "convolve", "integral"))

    def chosen(self, transport: Transport, values: Mapping[str, float]) -> int:
        """The dimensions that were given, or else those that the equations suggest."""
        general, moving = transport.general, map(len, transport.advection)
        least = max(transport.axes, *moving, axes_named(general.terms if general else ()))
        if self.dimensions or not (general and general.kernels):
            return self.dimensions or least
        return likely_dimensions(list(general.kernels), values, least)


def _line_of(text: str, species: str) -> str:
    stem = re.escape(species.removesuffix("_real").removesuffix("_imag"))
    for number, line in enumerate(text.splitlines(), 1):
        if re.search(rf"{stem}\s*(_\{{?t|/|')|[tₜ]\s*{stem}\b", line.partition("=")[0]):
            return f"equations, line {number}: {line}"
    return f"equations, for {species}:"


def ill_posed(text: str, species: str, order: int, value: float) -> Error:
    term = {2: "Δ", 4: "Δ²", 6: "Δ³"}[order]
    wanted = "negative" if order == 4 else "positive"
    return Error(
        f"{_line_of(text, species)}\nThis is ill-posed: its highest derivative, as in "
        f"{term}{species}, has the coefficient {value:g}, so short waves grow without limit. The "
        f"coefficient must be {wanted}. Check its sign, or add a higher derivative that damps them."
    )


def _check_signs(text: str, general: General, values: Mapping[str, float]) -> None:
    """Where the highest even derivative of a species has a constant coefficient."""
    owners = {w: u for u, w in general.velocities}
    for name, tree in zip(general.species, general.terms, strict=True):
        if name in general.algebraic:
            continue
        own, rows = owners.get(name, name), []
        for (action, j), coefficient in linearised(tree, general.species).items():
            known = coefficient.names <= values.keys() and general.algebra.uniform(coefficient)
            if action.order and action.order % 2 == 0 and action.differential:
                value = float(ex.evaluate([coefficient], values)[0]) if known else math.nan
                rows += [(action, general.species[j], value)] if value else []
        for axis in range(max(axes_named([tree]), 1)):
            along = [row for row in rows if row[0].powers[axis] == sum(row[0].powers)]
            highest = max((action.order for action, _, _ in along), default=0)
            top = [row for row in along if row[0].order == highest]
            total = sum(value for _, _, value in top)
            if {row[1] for row in top} == {own} and total * (-1) ** (highest // 2) > 0:
                raise ill_posed(text, own, highest, total)


def _check_divisors(equations: Equations, values: Mapping[str, float]) -> None:
    for tree, complaint in equations.divisors:
        if tree.names <= values.keys() and pointwise(tree) and tree.ops.isdisjoint(_COMPLEX):
            value, size = ex.evaluate([tree, magnitude(tree)], values)
            if not abs(value) > 1e-14 * size:
                raise Error(complaint)


def _check_delays(general: General, values: Mapping[str, float]) -> None:
    for tree, value in zip(general.delays, ex.evaluate(general.delays, values), strict=True):
        if not 0 <= value < math.inf:
            raise Error(f"equations: the delay {to_text(tree)} is {value:g}. It must be 0 or more.")


def _oriented(general: General, values: Mapping[str, float]) -> tuple[Expr, ...]:
    """The terms, with each constraint signed like 0 = Δc - c. An inward flux then adds to it."""
    terms = list(general.terms)
    for i, name in enumerate(general.species):
        form = linearised(terms[i], general.species) if name in general.algebraic else {}
        own = [(a, c) for (a, j), c in form.items() if j == i and a.differential and a.even]
        if own:
            action, coefficient = max(own, key=lambda item: item[0].order)
            flat = flattened(coefficient, lambda _: ex.ONE)
            (value,) = ex.evaluate([flat], {k: values.get(k, 1.0) for k in flat.names})
            terms[i] = -terms[i] if value * (-1) ** (action.order // 2) > 0 else terms[i]
    return tuple(terms)


def _written(trees: PerAxis) -> Any:
    texts = [tree.value if tree.op == "number" else to_text(tree) for tree in trees]
    return texts if len(texts) > 1 else texts[0]


@dataclass(frozen=True)
class System:
    text: str
    parameters: Parameters
    equations: Equations

    def on(self, space: Space, noise: tuple[Expr, ...]) -> tuple[tuple[Expr, ...], Transport]:
        """The rates at a uniform state, and the transport."""
        equations, values = self.equations, self.parameters.parameters
        needed = max(axes_named(equations.sides.values()), 1)
        if needed > (space.dimensions or 3):
            raise Error(
                f"The equations have a derivative along {'xyz'[needed - 1]}, and there is no such "
                f"axis in {space.dimensions}D. Use a box with {needed} sides."
            )
        _check_divisors(equations, values)
        pairs = zip(equations.sides, noise, strict=True)
        noise = tuple(given + equations.noise.get(name, ZERO) for name, given in pairs)
        for name, tree in zip(equations.sides, noise, strict=True):
            if name in equations.algebraic and tree is not ZERO:
                raise Error(f"The constraint of {name} cannot have noise. Put it on a rate.")
        local, transport = _structure(equations, noise, space.dimensions or needed)
        if not (general := transport.general):
            return local, transport
        _check_signs(self.text, general, values)
        _check_delays(general, values)
        if len(general.kernels) > _MOST_KERNELS:
            raise Error(f"The equations have more kernels than the limit of {_MOST_KERNELS}.")
        general = replace(general, terms=_oriented(general, values))
        transport = replace(transport, general=general)
        dimensions = space.chosen(transport, values)
        size = {VOLUME.value: ex.number(space.volume)} if space.volume else {}
        flat = (
            flattened(tree, lambda k: mass_tree(k, values, dimensions)) for tree in general.terms
        )
        return tuple(
            f + ex.substitute(g, size) for f, g in zip(local, flat, strict=True)
        ), transport

    def tables(self, trees: tuple[Expr, ...], transport: Transport) -> dict[str, Any]:
        """The parts that were recognised, as a model in parts would give them."""
        species = tuple(self.equations.sides)
        local = transport.general.local if transport.general else trees
        diffusion = {}
        for name, row in zip(species, transport.diffusion, strict=True):
            entries = {
                s: _written(d) for s, d in zip(species, row, strict=True) if set(d) != {ZERO}
            }
            if entries:
                diffusion[name] = entries[name] if list(entries) == [name] else entries
        moving = zip(species, transport.advection, strict=True)
        return {
            "reactions": {name: _written((f,)) for name, f in zip(species, local, strict=True)},
            "diffusion": diffusion,
            "advection": {name: [_written((a,)) for a in row] for name, row in moving if row},
        }


_structure = functools.lru_cache(maxsize=64)(structure)


@functools.lru_cache(maxsize=64)
def _outline(text: str, declared: tuple[str, ...]) -> Outline:
    return outline(text, declared)


@functools.lru_cache(maxsize=64)
def _read(
    text: str,
    declared: tuple[str, ...],
    constants: tuple[str, ...],
    definitions: tuple[tuple[str, Expr], ...],
) -> Equations:
    """No value of a parameter counts here, so a sweep reads the text once."""
    return read_equations(_outline(text, declared), declared, constants, dict(definitions))


def from_equations(source: object, sources: Mapping[str, Any]) -> System:
    text, declared = as_text(source), tuple(sources)
    parameters = read_parameters(sources, _outline(text, declared).fields)
    equations = _read(
        text, declared, tuple(parameters.parameters), tuple(parameters.definitions.items())
    )
    if clash := [name for name in equations.sides if name in sources]:
        raise Error(f"'{clash[0]}' is both a species and a parameter. Rename one of them.")
    _warn_of_shadows(_outline(text, declared), declared)
    return System(text, parameters, equations)


def _warn_of_shadows(found: Outline, declared: tuple[str, ...]) -> None:
    for statement in found.statements:
        for token, after in itertools.pairwise([*statement.left, *statement.right]):
            word = token.text
            if word in declared and FUNCTIONS.get(word) == 1 and after.text in BRACKETS:
                notify(
                    f"{word} is one of your parameters, so {word}(...) was read as a product. "
                    f"Rename it to use the function, or write {word}*(...) to keep the product."
                )


def warn_of_products(reactions: Mapping[str, Any], parameters: Iterable[str]) -> None:
    """In a reaction, u(t - tau) is a product."""
    for name in reactions if "t" not in (*parameters, *reactions) else ():
        pattern = rf"\b{re.escape(name)}\(\s*t\s*[-−]"
        if any(re.search(pattern, str(text)) for text in reactions.values()):
            notify(
                f"{name}(t - ...) was read as a product. For a delay, give the model as equations, "
                f"with delay({name}, tau). Write {name}*(t - ...) to keep the product."
            )

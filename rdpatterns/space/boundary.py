"""Boundary conditions, per axis, side and species."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import Error, choice, suggest
from ..formulas.tokens import canonical
from ..tomlfile import plain, table

AXES = ("x", "y", "z")
KINDS = ("neumann", "periodic", "dirichlet", "flux", "robin", "outflow")
_SYNONYMS = {"zero-flux": "neumann", "no-flux": "neumann"}
#: The names for a pair of conditions, each with what is zero besides the field.
PAIRS = {"clamped": "gradient", "hinged": "laplacian"}
_NAMES = (*KINDS, *_SYNONYMS, *PAIRS)
#: The conditions that may stand beside each second one.
_SECOND = {"gradient": ("dirichlet", "flux", "neumann"), "laplacian": ("dirichlet",)}
EDGE = "edge"
_PLACES: dict[str, tuple[int | None, int | None]] = {
    "default": (None, None),
    **{axis: (i, None) for i, axis in enumerate(AXES)},
    **{axis + sign: (i, side) for i, axis in enumerate(AXES) for side, sign in enumerate("-+")},
    **{"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)},
}


@dataclass(frozen=True)
class Condition:
    """What holds on one side. `value` and `rate` are numbers, text, or trees read from those.

    "dirichlet": u = value. "flux": the inward flux is the value. "robin": it is rate·(value - u).
    "neumann": it is zero. "outflow": the gradient is zero, and advection passes through.

    An equation of fourth order has a second condition: `gradient`, the derivative along the outward
    normal, or `laplacian`. Each is None unless it was stated.
    """

    kind: str
    value: Any = 0.0
    rate: Any = 0.0
    gradient: Any = None
    laplacian: Any = None

    def data(self) -> dict[str, Any]:
        """The values that it states, by field. With all of them zero, it is homogeneous."""
        values = {"value": self.value, "gradient": self.gradient, "laplacian": self.laplacian}
        return {key: value for key, value in values.items() if value is not None}

    def mapped(self, function: Callable[[Any], Any]) -> Condition:
        """With a function applied to each of its `data`."""
        return replace(self, **{key: function(value) for key, value in self.data().items()})


@dataclass(frozen=True)
class Rule:
    """A condition and where it applies. None stands for all. Side 0 is the lower one.

    A rule with `edge` holds on the edge of the mask, and all others on the walls of the box.
    """

    species: str | None
    axis: int | None
    side: int | None
    condition: Condition
    edge: bool = False


def _is_value(source: Any) -> bool:
    return isinstance(source, str) or (
        hasattr(source, "__float__") and not getattr(source, "ndim", 0)
    )


def _is_boundary(source: Any) -> bool:
    if isinstance(source, str):
        return source.strip().casefold().replace("_", "-").replace(" ", "-") in _NAMES
    return isinstance(source, Mapping | list | tuple)


def _states_second(source: Mapping[Any, Any]) -> bool:
    """A species may be called gradient too. Its key then holds a boundary, and no value."""
    return any(str(k).lower() in _SECOND and not _is_boundary(v) for k, v in source.items())


def _with_second(source: Mapping[Any, Any]) -> Condition:
    first = {str(key).lower(): value for key, value in source.items()}
    name = next(key for key in _SECOND if key in first)
    value, kind = first.pop(name), next(iter(first), "neumann")
    if len(source) > 2 or kind not in _SECOND[name] or "neumann" in first:
        raise Error(
            f"A wall cannot have {' with '.join(map(str, source))}. Give dirichlet with gradient, "
            "dirichlet with laplacian, flux with gradient, or gradient alone, in a table of their "
            'own, as in {"x": {"dirichlet": 0, "gradient": 0}}.'
        )
    if not _is_value(value):
        raise Error(f"A wall's {name} takes a number or a formula, not {value!r:.60}.")
    return replace(_condition(first or kind), **{name: plain(value)})


def _condition(source: Any) -> Condition:
    if isinstance(source, str):
        kind = choice(source, _NAMES, "boundary")
        if kind in PAIRS:
            return _with_second({"dirichlet": 0, PAIRS[kind]: 0})
        if kind in ("flux", "robin"):
            raise Error(
                f'A {kind} boundary needs values: {{"flux": 0.1}} or '
                f'{{"robin": {{"rate": 2, "value": 0}}}}.'
            )
        return Condition(_SYNONYMS.get(kind, kind))
    ((key, value),) = source.items()
    kind = choice(key, ("dirichlet", "flux", "robin"), "boundary with a value")
    values = table(value, "robin", ("rate", "value")) if kind == "robin" else {"value": value}
    if kind == "robin" and "rate" not in values:
        raise Error("A robin boundary needs a rate: its inward flux is rate*(value - u).")
    if not all(map(_is_value, values.values())):
        raise Error(f"A {kind} boundary takes numbers or formulas, not {value!r:.60}.")
    return Condition(kind, **plain(values))


def read_rules(
    source: Any,
    species: str | None = None,
    axis: int | None = None,
    side: int | None = None,
    edge: bool = False,
    places: Mapping[str, tuple[int | None, int | None]] = _PLACES,
) -> Iterator[Rule]:
    """The rules in a name, a list with one entry per axis or side, or nested tables.

    `places` has the axis and the side that each key stands for.
    """
    if isinstance(source, str) or (
        isinstance(source, Mapping)
        and len(source) == 1
        and str(next(iter(source))).lower() in KINDS
    ):
        yield Rule(species, axis, side, _condition(source), edge)
    elif isinstance(source, Mapping) and _states_second(source):
        yield Rule(species, axis, side, _with_second(source), edge)
    elif (
        isinstance(source, list | tuple)
        and side is None
        and places is _PLACES
        and 1 <= len(source) <= (3 if axis is None else 2)
    ):
        along: int | None
        for i, item in enumerate(source):
            along, end = (i, None) if axis is None else (axis, i)
            yield from read_rules(item, species, along, end, edge)
    elif isinstance(source, Mapping):
        for key, item in source.items():
            if place := places.get(str(key).lower().replace("−", "-")):
                along, end = (
                    new if new is not None else old
                    for new, old in zip(place, (axis, side), strict=True)
                )
                yield from read_rules(item, species, along, end, edge, places)
            elif key == EDGE and not edge:
                yield from read_rules(item, species, axis, side, True)
            elif species is None and isinstance(item, str | Mapping | list | tuple):
                yield from read_rules(item, canonical(str(key)), axis, side, edge, places)
            else:
                raise Error(
                    f"Unknown key '{key}' in the boundary. {suggest(key, [*places, *KINDS])}"
                )
    else:
        raise Error(
            f'Expected a boundary such as "periodic" or {{"dirichlet": 1}}, not {source!r:.60}.'
        )


def _for_parts(rules: Sequence[Rule], name: str) -> Iterator[Rule]:
    """What the rules for all species, and then those for a complex field, say of its parts."""
    for rule in (r for owner in (None, name) for r in rules if r.species == owner):
        zero = rule.condition.mapped(lambda _: 0.0)
        yield replace(rule, species=f"{name}_real")
        yield replace(rule, species=f"{name}_imag", condition=zero)


def rules_among(
    rules: Sequence[Rule],
    species: Sequence[str],
    complex_fields: Iterable[str],
    velocities: Mapping[str, str],
) -> tuple[Rule, ...]:
    """The rules, each for a species or for all. A velocity gets the conditions of its field."""
    if EDGE in species:
        rules = [
            replace(r, species=EDGE, edge=False) if r.edge and not r.species else r for r in rules
        ]
    for name in complex_fields:  # of two rules that are equally specific, the later one holds
        rules = [*_for_parts(rules, name), *(r for r in rules if r.species != name)]
    for name, velocity in velocities.items():
        rules = [*rules, *(replace(r, species=velocity) for r in rules if r.species == name)]
    return tuple(rules)


def condition_on(
    rules: tuple[Rule, ...], species: str | None, axis: int, side: int, edge: bool = False
) -> Condition:
    """The condition of the most specific rule that applies, or zero flux."""
    fitting = [
        r
        for r in rules
        if r.species in (None, species) and r.axis in (None, axis) and r.side in (None, side)
        if r.edge == edge
    ]
    best = max(
        fitting[::-1],
        key=lambda r: (r.side is not None, r.axis is not None, r.species is not None),
        default=None,
    )
    return best.condition if best else Condition("neumann")

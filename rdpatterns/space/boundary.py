"""Boundary conditions, per axis, side and species."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import Error, choice, suggest
from ..formulas.tokens import canonical
from ..tomlfile import plain, table

AXES = ("x", "y", "z")
KINDS = ("neumann", "periodic", "dirichlet", "flux", "robin", "outflow")
_SYNONYMS = {"zero-flux": "neumann", "no-flux": "neumann"}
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
    """

    kind: str
    value: Any = 0.0
    rate: Any = 0.0


@dataclass(frozen=True)
class Rule:
    """A condition and where it applies. None stands for all. Side 0 is at 0, and side 1 at L."""

    species: str | None
    axis: int | None
    side: int | None
    condition: Condition


def _condition(source: Any) -> Condition:
    if isinstance(source, str):
        kind = choice(source, (*KINDS, *_SYNONYMS), "boundary")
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
    if not all(
        isinstance(v, str) or (hasattr(v, "__float__") and not getattr(v, "ndim", 0))
        for v in values.values()
    ):
        raise Error(f"A {kind} boundary takes numbers or formulas, not {value!r:.60}.")
    return Condition(kind, **plain(values))


def read_rules(
    source: Any, species: str | None = None, axis: int | None = None, side: int | None = None
) -> Iterator[Rule]:
    """The rules in a name, a list with one entry per axis or side, or nested tables."""
    if isinstance(source, str) or (
        isinstance(source, Mapping)
        and len(source) == 1
        and str(next(iter(source))).lower() in KINDS
    ):
        yield Rule(species, axis, side, _condition(source))
    elif (
        isinstance(source, list | tuple)
        and side is None
        and 1 <= len(source) <= (3 if axis is None else 2)
    ):
        for i, item in enumerate(source):
            yield from read_rules(item, species, *((i, None) if axis is None else (axis, i)))
    elif isinstance(source, Mapping):
        for key, item in source.items():
            if place := _PLACES.get(str(key).lower().replace("−", "-")):
                yield from read_rules(
                    item,
                    species,
                    *(
                        new if new is not None else old
                        for new, old in zip(place, (axis, side), strict=True)
                    ),
                )
            elif species is None and isinstance(item, str | Mapping | list | tuple):
                yield from read_rules(item, canonical(str(key)), axis, side)
            else:
                raise Error(
                    f"Unknown key '{key}' in the boundary. {suggest(key, [*_PLACES, *KINDS])}"
                )
    else:
        raise Error(
            f'Expected a boundary such as "periodic" or {{"dirichlet": 1}}, not {source!r:.60}.'
        )


def condition_on(rules: tuple[Rule, ...], species: str | None, axis: int, side: int) -> Condition:
    """The condition of the most specific rule that applies, or zero flux."""
    fitting = [
        r
        for r in rules
        if r.species in (None, species) and r.axis in (None, axis) and r.side in (None, side)
    ]
    best = max(
        fitting[::-1],
        key=lambda r: (r.side is not None, r.axis is not None, r.species is not None),
        default=None,
    )
    return best.condition if best else Condition("neumann")

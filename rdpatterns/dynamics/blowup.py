"""The sectors around an equilibrium of a planar polynomial field, finite or at infinity.

The point is blown up into a circle of directions, and any degenerate point on that circle in turn,
until all are elementary. A walk along the resulting boundary meets arcs, each with the direction
of its flow, and orbits that reach the point or leave it. The sectors follow from that sequence.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy

from ..analysis.equilibria import Equilibrium, all_roots, equilibrium_at
from ..analysis.roots.algebra import is_rational
from ..display import Block, Printable, Table, show
from ..errors import Error
from ..formulas.symbolic import rational, to_sympy
from ..model.model import Model, as_model
from .polynomials import DIGITS, Polynomial, collect, combine, compose, real_roots, sign_at

_DEEPEST = 12
_Field = tuple[Polynomial, Polynomial]
#: ("arc", +1 if its flow is counterclockwise) or ("orbit", +1 if it leaves the point).
_Walk = list[tuple[str, int]]


class _Unresolved(Exception):
    """The point is not isolated, or is beyond this method."""


def _sign(value: Any) -> int:
    return 1 if value > 0 else -1


def _blown_up(field: _Field) -> _Field:
    """The field in (x, z) with y = x z, for x > 0, divided by the power of x that it can spare."""
    p, q = ({(i + j, j): c for (i, j), c in part.items()} for part in field)
    turn = combine((q, 1, -1, 0), (p, -1, -1, 1))
    least = min(i for part in (p, turn) for i, _ in part)
    return combine((p, 1, -least, 0)), combine((turn, 1, -least, 0))


def _on_axis(p: Polynomial) -> list[Any]:
    """The coefficients of p(0, z)."""
    return [p.get((0, j), 0) for j in range(1 + max((j for i, j in p if not i), default=-1))]


def _shifted(field: _Field, z: Any) -> _Field:
    p, q = (compose(part, {(1, 0): 1}, collect([((0, 1), 1), ((0, 0), z)])) for part in field)
    return p, q


def _swapped(field: _Field) -> _Field:
    p, q = ({(j, i): c for (i, j), c in part.items()} for part in field)
    return q, p


def _mirrored(field: _Field) -> _Field:
    p, q = ({(i, j): c * (-1) ** j for (i, j), c in part.items()} for part in field)
    return p, {key: -c for key, c in q.items()}


def _backwards(walk: _Walk) -> _Walk:
    return [(kind, -sign if kind == "arc" else sign) for kind, sign in reversed(walk)]


def _line(field: _Field, depth: int, positive: bool) -> _Walk:
    """The walk up the axis x = 0 of a blown-up field: all of it, or its part with z > 0."""
    if transverse := _on_axis(field[0]):  # every direction has its orbit
        if any(z > 0 or not positive for z in real_roots(transverse)):
            raise _Unresolved
        return [("orbit", sign_at(transverse, mpmath.mpf(1)))]
    flow = _on_axis(field[1])
    roots = [z for z in real_roots(flow) if z > 0 or not positive]
    reach = 2 + 2 * max(map(abs, roots), default=0)
    edges, walk = [0 if positive else -reach, *roots, reach], list[tuple[str, int]]()
    for i, (low, high) in enumerate(itertools.pairwise(edges)):
        walk += _half(_shifted(field, low), depth + 1) if i else []
        walk.append(("arc", sign_at(flow, mpmath.mpf(low + high) / 2)))
    return walk


def _corner(field: _Field, depth: int) -> _Walk:
    """The walk round a corner whose two axes are invariant, from the x axis to the y axis."""
    p, q = field
    if (1, 0) in p or (0, 1) in q or (0, 0) in p or (0, 0) in q:
        return []
    if depth > _DEEPEST:
        raise _Unresolved
    near, far = _blown_up(field), _blown_up(_swapped(field))
    return [
        *_corner(near, depth + 1),
        *_line(near, depth, True),
        *_backwards(_corner(far, depth + 1)),
    ]


def _opened(field: _Field, depth: int) -> _Walk:
    """The walk round the half-plane x > 0, with the point blown up."""
    below, above = (_corner(_blown_up(_swapped(f)), depth + 1) for f in (_mirrored(field), field))
    return [*below, *_line(_blown_up(field), depth, False), *_backwards(above)]


def _half(field: _Field, depth: int) -> _Walk:
    """The walk past a point on the invariant axis x = 0."""
    p, q = field
    if (1, 0) in p:
        return [("orbit", _sign(p[1, 0]))]
    if (0, 1) in q:  # the flow on the centre manifold has the leading term that it has on q = 0
        curve: Polynomial = {}
        for _ in range(14):
            curve = combine(
                (curve, 1, 0, 0), (compose(q, {(1, 0): 1}, curve, 14), -1 / q[0, 1], 0, 0)
            )
        if along := compose(p, {(1, 0): 1}, curve, 14):
            return [("orbit", _sign(along[min(along)]))]
    if (0, 1) in q or depth > _DEEPEST:
        raise _Unresolved
    return _opened(field, depth)


def _rotated(field: _Field, cos: Any, sin: Any) -> _Field:
    x, y = collect([((1, 0), cos), ((0, 1), -sin)]), collect([((1, 0), sin), ((0, 1), cos)])
    p, q = (compose(part, x, y) for part in field)
    return combine((p, cos, 0, 0), (q, sin, 0, 0)), combine((q, cos, 0, 0), (p, -sin, 0, 0))


def _directions(field: _Field, degree: int) -> list[tuple[float, Any, Any]] | None:
    """The angle, cosine and sine of each direction in which the terms of one degree are radial."""
    p, q = ({key: c for key, c in part.items() if sum(key) == degree} for part in field)
    if not (turn := combine((q, 1, 1, 0), (p, -1, 0, 1))):
        return None
    slopes = real_roots([turn.get((degree + 1 - j, j), 0) for j in range(degree + 2)])
    rays = [(1 / mpmath.hypot(1, z), z / mpmath.hypot(1, z)) for z in slopes]
    rays += [] if (0, degree + 1) in turn else [(0, 1)]
    rays += [(-cos, -sin) for cos, sin in rays]
    return sorted((math.atan2(sin, cos) % math.tau, cos, sin) for cos, sin in rays)


def _sides(flow: list[Any]) -> tuple[int, int]:
    """The signs of Σ c_j z^j just below and just above 0."""
    order = next(j for j, c in enumerate(flow) if c)
    return _sign(flow[order]) * (-1) ** order, _sign(flow[order])


def _sectors(walk: list[tuple[str, int, float]]) -> list[Sector]:
    """The sectors between the orbits of a walk that starts and ends with one."""
    steps = walk[:1]
    for step in walk[1:]:
        if step[0] == steps[-1][0] == "arc" and step[1] != steps[-1][1]:
            steps.append(("orbit", step[1], step[2]))  # two arcs meet head on, or part: a node
        steps.append(step)
    orbits, sectors = [i for i, step in enumerate(steps) if step[0] == "orbit"], list[Sector]()
    for i, j in itertools.pairwise(orbits):
        (_, first, start), (_, second, end) = steps[i], steps[j]
        if first == second:
            kind = "repelling" if first > 0 else "attracting"
            start = sectors.pop().start if sectors and sectors[-1].kind == kind else start
        elif j == i + 1:
            raise _Unresolved
        else:
            kind = "elliptic" if first == steps[i + 1][1] else "hyperbolic"
        sectors.append(Sector(kind, start, end))
    return sectors


@dataclass(frozen=True)
class Sector:
    """A wedge between two angles, counterclockwise in radians from the first species' axis.

    In a "hyperbolic" one orbits pass by, and in an "elliptic" one they leave the point and return.
    The parabolic ones are "attracting" or "repelling".
    """

    kind: str
    start: float
    end: float


@dataclass(frozen=True)
class Direction:
    """A direction along which orbits meet a point.

    `kind` is "attracting", "repelling" or "mixed".
    """

    angle: float
    slope: float
    kind: str


@dataclass(frozen=True, repr=False)
class BlowUp(Printable):
    """The `directions` and `sectors` at an equilibrium, all round it."""

    state: dict[str, float]
    directions: list[Direction]
    sectors: list[Sector]
    note: str = ""

    def blocks(self) -> list[Block]:
        rays = [[f"{math.degrees(d.angle):.6g}°", d.slope, d.kind] for d in self.directions]
        wedges = [
            [s.kind, *(f"{math.degrees(a):.6g}°" for a in (s.start, s.end))] for s in self.sectors
        ]
        tables = [
            Table(["direction", "slope", "orbits"], rays),
            Table(["sector", "from", "to"], wedges),
        ]
        return [
            f"Blow-up at {show(self.state, 7)}. {self.note}".strip(),
            *(t for t in tables if t.rows),
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            **vars(self),
            "directions": [*map(vars, self.directions)],
            "sectors": [*map(vars, self.sectors)],
        }


@dataclass(frozen=True)
class InfinitePoint:
    """An equilibrium on the edge of the Poincaré disc, as seen from inside.

    `kind` is "stable node", "unstable node", "saddle", "saddle-node" or "degenerate".
    """

    angle: float
    kind: str
    sectors: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def polynomial_field(model: Model) -> _Field:
    """The reactions as polynomials, at mpmath's working precision."""
    unknowns = sympy.symbols(model.species)
    numbers = {k: rational(v) for k, v in model.parameters.items()}
    if len(unknowns) == 2 and is_rational(model.kinetics, model.parameters):
        reactions = [sympy.cancel(r) for r in to_sympy(model.kinetics.reactions, numbers)]
        if all(reaction.is_polynomial(*unknowns) for reaction in reactions) and any(reactions):
            terms = (sympy.Poly(reaction, *unknowns).terms() for reaction in reactions)
            p, q = ({key: mpmath.mpf(c.p) / c.q for key, c in part if c} for part in terms)
            return p, q
    raise Error(
        "This needs two species with polynomial reactions. Multiply both reactions by their "
        "common denominator: where that is positive, the orbits stay the same."
    )


def _around(field: _Field) -> tuple[list[Direction], list[Sector], str]:
    rays = _directions(field, min(sum(key) for part in field for key in part))
    if rays is None:
        signs = {
            _line(_blown_up(_rotated(field, *ray)), 0, False)[0][1]
            for ray in ((1, 0), (0, 1), (-1, 0))
        }
        if len(signs) > 1:
            raise _Unresolved
        kind = "repelling" if signs.pop() > 0 else "attracting"
        return [], [Sector(kind, 0, math.tau)], "Orbits meet it from every direction."
    walk, directions = list[tuple[str, int, float]](), []
    for angle, cos, sin in rays:
        chart = _blown_up(_rotated(field, cos, sin))
        (below, above), inner = _sides(_on_axis(chart[1])), _half(chart, 0)
        walk += [(kind, sign, angle) for kind, sign in (("arc", below), *inner, ("arc", above))]
        if signs := {sign for kind, sign in inner if kind == "orbit"}:
            kind = "mixed" if len(signs) > 1 else "repelling" if signs.pop() > 0 else "attracting"
            directions.append(Direction(angle, float(sin / cos) if cos else math.inf, kind))
    if not directions:
        return [], [], "No orbit meets it in a definite direction: it is a focus or a centre."
    first = next(i for i, step in enumerate(walk) if step[0] == "orbit")
    sectors = _sectors([*walk[first:], *((k, s, a + math.tau) for k, s, a in walk[: first + 1])])
    if len(sectors) > 1 and sectors[0].kind == sectors[-1].kind in ("attracting", "repelling"):
        sectors = [
            Sector(sectors[0].kind, sectors[-1].start - math.tau, sectors[0].end),
            *sectors[1:-1],
        ]
    return directions, sectors, ""


def blow_up(model: Model | str, at: Equilibrium | Mapping[str, float]) -> BlowUp:
    """The directions and sectors at an equilibrium of a planar polynomial model."""
    model = as_model(model)
    with mpmath.workdps(DIGITS):
        field, point = polynomial_field(model), equilibrium_at(model, at)
        exact = (
            r.digits
            for r in all_roots(model)[0]
            if r.digits and np.allclose(r.state, point.vector, 1e-4, 0)
        )
        u, v = map(mpmath.mpf, next(exact, [f"{x:.12g}" for x in point.vector]))
        x, y = collect([((1, 0), 1), ((0, 0), u)]), collect([((0, 1), 1), ((0, 0), v)])
        p, q = ({k: c for k, c in compose(part, x, y).items() if any(k)} for part in field)
        try:
            return BlowUp(point.state, *_around((p, q)))
        except _Unresolved:
            return BlowUp(point.state, [], [], "It is not isolated, or too degenerate to resolve.")


def _at_infinity(field: _Field, degree: int) -> tuple[str, ...]:
    """The sectors at the end of the x axis, in the chart w = 1/x, z = y/x."""
    p, q = ({(degree - i - j, j): c for (i, j), c in part.items()} for part in field)
    chart = combine((p, -1, 1, 0)), combine((q, 1, 0, 0), (p, -1, 0, 1))
    below, above = _sides(_on_axis(chart[1]))
    try:
        walk = [("orbit", -below), *_opened(chart, 0), ("orbit", above)]
        return tuple(sector.kind for sector in _sectors([(*step, 0.0) for step in walk]))
    except _Unresolved:
        return ()


def equilibria_at_infinity(model: Model | str) -> list[InfinitePoint]:
    """The equilibria on the edge of the Poincaré disc of a planar polynomial model.

    For a non-negative model, those of its quadrant. If the edge is all equilibria, there are none
    to list.
    """
    model = as_model(model)
    kinds = {
        ("attracting",): "stable node",
        ("repelling",): "unstable node",
        ("hyperbolic", "hyperbolic"): "saddle",
        ("attracting", "hyperbolic"): "saddle-node",
        ("hyperbolic", "repelling"): "saddle-node",
    }
    with mpmath.workdps(DIGITS):
        field, points = polynomial_field(model), []
        degree = max(sum(key) for part in field for key in part)
        for angle, *ray in _directions(field, degree) or ():
            if all(
                x >= 0 or s not in model.nonnegative
                for x, s in zip(ray, model.species, strict=True)
            ):
                sectors = _at_infinity(_rotated(field, *ray), degree)
                points.append(
                    InfinitePoint(angle, kinds.get(tuple(sorted(sectors)), "degenerate"), sectors)
                )
    return points

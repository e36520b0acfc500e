"""The verdict over a plane of two parameters, with the curves between the regimes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import Error, notify, whole_number
from ...model.model import Model, as_model
from ...storage.record import Record, describe
from ..equilibria import Equilibrium, read_state, remoteness, require_isolated
from ..roots.balance import subset
from ..roots.family import Family
from ..steady import steady
from ..waves.effort import seconds_per_verdict
from .regimes import UNDECIDED, VERDICTS, precedence, regimes_at

if TYPE_CHECKING:
    import xarray as xr

NAMES = (*VERDICTS, "none")
MAX_POINTS = 4_000_000
_POINTS, _HALVINGS = 200, 26
_SECONDS = 12  # about what a map of the default size may take
_CURVES = {
    "turing": [{"stable", "turing"}, {"hopf", "turing-hopf"}],
    "hopf": [
        {"stable", "hopf"},
        {"turing", "turing-hopf"},
        {"wave", "hopf"},
        {"wave", "turing-hopf"},
    ],
    "wave": [{"stable", "wave"}],
}
_Edge = tuple[int, int]  # two neighbouring points of the lattice, as flat indices


def _curve_name(first: int, second: int) -> str:
    pair = {NAMES[first], NAMES[second]}
    other = "existence" if "none" in pair else "other"
    return next((name for name, pairs in _CURVES.items() if pair in pairs), other)


def _crossings(
    decide: Callable[..., np.ndarray], points: np.ndarray, codes: np.ndarray, halvings: int
) -> dict[_Edge, tuple[str, np.ndarray]]:
    """The curve that crosses each edge of the lattice, and where, by bisection."""
    index = np.arange(codes.size).reshape(codes.shape)
    starts = np.concatenate([index[:-1].ravel(), index[:, :-1].ravel()])
    ends = np.concatenate([index[1:].ravel(), index[:, 1:].ravel()])
    crossed = codes.flat[starts] != codes.flat[ends]
    starts, ends = starts[crossed], ends[crossed]
    low, high, near, far = points[starts], points[ends], codes.flat[starts], codes.flat[ends]
    for _ in range(halvings if len(starts) else 0):
        code = decide(middle := (low + high) / 2, starts, ends)
        same = code == near
        low[same], high[~same], far[~same] = middle[same], middle[~same], code[~same]
    rows = zip(starts.tolist(), ends.tolist(), near, far, (low + high) / 2, strict=True)
    return {(start, end): (_curve_name(a, b), at) for start, end, a, b, at in rows}


def _polylines(
    crossings: dict[_Edge, tuple[str, np.ndarray]], width: int
) -> list[tuple[str, np.ndarray]]:
    """Join the crossings of one curve that share a cell of the lattice."""
    cells = defaultdict(list)
    for (start, end), (name, _) in crossings.items():
        for corner in (start, start - (width if end == start + 1 else 1)):
            cells[corner, name].append((start, end))
    links = defaultdict(list)
    for first, second in (edges for edges in cells.values() if len(edges) == 2):
        links[first].append(second)
        links[second].append(first)
    lines = []
    for edge in sorted(crossings, key=lambda e: len(links[e]) != 1):  # open ends first
        path = [edge]
        while links[path[-1]]:
            path.append(following := links[path[-1]].pop())
            links[following].remove(path[-2])
        if len(path) > 1:
            lines.append((crossings[edge][0], np.array([crossings[e][1] for e in path])))
    return lines


def _halvings(model: Model, names: Sequence[str]) -> int:
    return _HALVINGS if seconds_per_verdict(model, names) < 1e-3 else 10


def affordable_points(model: Model, names: Sequence[str]) -> int:
    """The default number of values along each axis."""
    counts = np.arange(16, _POINTS + 1)
    least, most = seconds_per_verdict(model), seconds_per_verdict(model, names)
    # A kernel is integrated once for each set of its own parameters.
    shaping = sum(seconds_per_verdict(model, [name]) > least for name in names)
    seconds = least * counts**2 + (most - least) * counts**shaping
    seconds += most * counts * _halvings(model, names)
    return int(counts[seconds <= _SECONDS].max(initial=counts[0]))


def regime_map(
    model: Model | str,
    ranges: Mapping[str, Sequence[float] | str],
    points: int | Sequence[int] | None = None,
    at: Equilibrium | Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Map the verdict of `dispersion` over two parameters.

    Args:
        model: The model.
        ranges: Two parameters and their ranges, as in {"s": (1, 4), "q": (0, 0.6)}. The first one
            runs across. "diffusion.u" stands for the diffusivity of u.
        points: The number of values, for both axes or for each. By default 200, or fewer for a
            model whose verdict is costly, as with a delay. A `Notice` then says so.
        at: A state. At each point, the equilibrium nearest to it counts. It also sets the
            level of a conserved species.

    Returns:
        At each pair of values: `verdict`, `equilibrium`, the number of `equilibria`, and the edges
        `k1_squared` and `k2_squared` of the Turing band. Along `point`: the curves between the
        regimes, as `curve_kind`, `curve_number` and one `curve_<parameter>` for each axis.
        Without `at`, the equilibrium that `dispersion` would take counts. For a non-negative
        model only positive ones do then, and the verdict is "none" where there is none.
    """
    model, spans = as_model(model, ordinary=False).plane(ranges)
    notes, halvings = list[str](), _halvings(model, list(spans))
    given, points = points, affordable_points(model, list(spans)) if points is None else points
    if given is None and points != _POINTS:
        notes.append(
            f"This model's verdict is costly, so the map has {points} points along each axis. "
            "Ask for more with 'points'."
        )
    counts = [whole_number(n, "points", 2) for n in np.broadcast_to(points, 2).tolist()]
    if counts[0] * counts[1] > MAX_POINTS:
        raise Error(f"The map has more points than the limit of {MAX_POINTS:,}. Use fewer.")
    across, up = axes = {k: np.linspace(*spans[k], n) for k, n in zip(spans, counts, strict=True)}
    fixed = {name: value for name, value in model.parameters.items() if name not in axes}
    target = None if at is None else read_state(model, at, "at")
    conserved = steady(model)
    kinetics, counted = conserved.kinetics(target), conserved.counted
    notes += [conserved.remark()] if conserved.levels and at is None else []
    middle = model.with_parameters(**{k: v[len(v) // 2] for k, v in axes.items()})
    require_isolated(middle, False, kinetics)
    boundary = not model.nonnegative or (target is not None and not target[counted].all())
    family = Family(kinetics, fixed, boundary or not counted.all())

    def analyse(pairs: np.ndarray, near: np.ndarray | None = None) -> dict[str, Any]:
        varied = {across: pairs[:, 0], up: pairs[:, 1]}
        states = family.solve(varied, len(pairs), near)
        sets, places = np.nonzero(
            np.isfinite(states[..., 0]) & (boundary | states[..., counted].all(-1))
        )
        values, found = {**fixed, **subset(varied, sets)}, states[sets, places]
        result = regimes_at(model, found, values, bands=near is None)
        notes.extend(result.notes if near is None else ())
        keys = precedence(result.verdict, found[:, counted], not model.nonnegative)
        order = np.lexsort([*(keys if target is None else [remoteness(found, target)]), sets])
        best = order[np.unique(sets[order], return_index=True)[1]]

        def spread(chosen: np.ndarray, missing: float) -> np.ndarray:
            full = np.full((len(pairs), *chosen.shape[1:]), missing)
            full[sets[best]] = chosen[best]
            return full

        return {
            "all": states,
            "code": spread(result.verdict, UNDECIDED),
            "state": spread(found, np.nan),
            "band": spread(result.band, np.nan),
            "count": np.bincount(sets, minlength=len(pairs)),
        }

    lattice = np.stack(np.meshgrid(*axes.values()), -1).reshape(-1, 2)
    flat = analyse(lattice)
    table = {k: v.reshape(*counts[::-1], *v.shape[1:]) for k, v in flat.items()}

    def between(pairs: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return analyse(pairs, np.hstack([flat["all"][starts], flat["all"][ends]]))["code"]

    lines = _polylines(_crossings(between, lattice, table["code"], halvings), counts[0])
    record = Record({**describe(model), "kind": "regime map", "exhaustive": family.exhaustive})
    record.attrs |= {"notes": "\n".join(notes), "curve_tolerance": 0.5 ** (halvings + 1)}
    for note in notes:
        notify(note)
    for name, values in axes.items():
        record.add(name, (name,), values)
    record.add("species", ("species",), model.species)
    record.add("verdict", (up, across), np.array(NAMES)[table["code"]])
    record.add("equilibria", (up, across), table["count"])
    record.add("equilibrium", (up, across, "species"), table["state"])
    record.add("k1_squared", (up, across), table["band"][..., 0])
    record.add("k2_squared", (up, across), table["band"][..., 1])
    lengths = [len(line) for _, line in lines]
    joined = np.concatenate([np.empty((0, 2)), *(line for _, line in lines)])
    record.add("curve_kind", ("point",), np.repeat(np.array([k for k, _ in lines], str), lengths))
    record.add("curve_number", ("point",), np.repeat(np.arange(len(lines)), lengths))
    record.add(f"curve_{across}", ("point",), joined[:, 0])
    record.add(f"curve_{up}", ("point",), joined[:, 1])
    return record.to_dataset()

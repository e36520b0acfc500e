"""Phase portraits: all that the kinetics do at one parameter set."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.equilibria import Equilibria, equilibria, read_state
from ..analysis.waves.relation import kernel_notes
from ..display import Block, Drawable, Table, show
from ..errors import Error, notify
from ..formulas.parser import interval, positive
from ..formulas.tokens import valid_name
from ..model.model import Model, as_model
from ..storage.record import Record, describe
from ..tomlfile import table
from . import basins as attraction
from .bifurcations.diagram import add_curves
from .blowup import BlowUp, InfinitePoint, blow_up, equilibria_at_infinity
from .manifolds import Manifold, manifolds
from .orbits import Fate, Flow, Orbit, StopTest, scales
from .periodic.cycles import search_cycles
from .periodic.results import Cycle, Cycles

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False)
class Portrait(Drawable):
    """The parts of a phase portrait.

    Attributes:
        window: The range of each species, shaped (species, 2).
        nullclines: In the plane, for each species the curves on which its rate changes sign.
        manifolds: Orbits in the stable and unstable manifolds of the saddles.
        blow_ups, at_infinity: For a planar polynomial model, the sectors at each degenerate
            equilibrium, and the equilibria on the edge of the Poincaré disc.
        disc: Orbits that fill the whole disc, if it was asked for.
    """

    drawn_by = "plot_portrait"

    model: Model
    window: np.ndarray
    equilibria: Equilibria
    cycles: Cycles
    orbits: list[Orbit]
    manifolds: list[Manifold]
    nullclines: dict[str, list[np.ndarray]] = field(default_factory=dict)
    basins: attraction.Basins | None = None
    blow_ups: Sequence[BlowUp] = ()
    at_infinity: Sequence[InfinitePoint] = ()
    disc: bool = False

    @property
    def separatrices(self) -> list[np.ndarray]:
        """In the plane, the curves that divide basins: stable manifolds and unstable cycles."""
        curves = [m.orbit.states for m in self.manifolds if m.kind == "stable"]
        return [*curves, *(cycle.states for cycle in self.cycles if not cycle.stable)]

    @property
    def notes(self) -> list[str]:
        """Those of the search for cycles."""
        return self.cycles.notes

    def _shares(self) -> dict[str, float]:
        assert self.basins is not None
        names = {attraction.ESCAPES: "infinity", attraction.UNDECIDED: "undecided"}
        for i, item in enumerate(self.basins.attractors):
            names[i] = (
                f"the cycle of period {item.period:.6g}"
                if isinstance(item, Cycle)
                else show(item.state, 6)
            )
        shares = {name: float((self.basins.labels == i).mean()) for i, name in names.items()}
        return {name: share for name, share in shares.items() if share}

    def blocks(self) -> list[Block]:
        blocks = [*self.equilibria.blocks(), "", *self.cycles.blocks()]
        for item in self.blow_ups:
            blocks += ["", *item.blocks()]
        if self.at_infinity:
            rows = [[f"{math.degrees(p.angle):.6g}°", p.kind, p.sectors] for p in self.at_infinity]
            blocks += ["", Table(["at infinity", "kind", "sectors"], rows)]
        if self.basins:
            rows = [[name, f"{share:.1%}"] for name, share in self._shares().items()]
            blocks += ["", Table(["basin of", "share of the window"], rows)]
        return blocks

    def to_dict(self) -> dict[str, Any]:
        parts = {key: getattr(self, key) for key in ("window", "blow_ups", "at_infinity", "notes")}
        return {
            **self.equilibria.to_dict(),
            **parts,
            "cycles": list(self.cycles),
            "basins": self._shares() if self.basins else None,
        }

    def to_dataset(self) -> xr.Dataset:
        record, species = Record(describe(self.model)), self.model.species
        record.attrs["notes"] = "\n".join(self.notes)
        record.add_states("equilibrium", species, [item.state for item in self.equilibria])
        record.add("kind", ("equilibrium",), np.array([item.kind for item in self.equilibria], str))
        paths: list[tuple[str, Any]] = [("orbit", orbit) for orbit in self.orbits]
        paths += [(f"{item.kind} manifold", item.orbit) for item in self.manifolds]
        paths += [(f"{'' if c.stable else 'un'}stable cycle", c) for c in self.cycles]
        for name, lines in self.nullclines.items():
            paths += [
                (f"{name} nullcline", Orbit(np.full(len(line), np.nan), line)) for line in lines
            ]
        add_curves(
            record,
            "curve",
            [{"time": p.times, "state": p.states, "kind": [k] * len(p.times)} for k, p in paths],
        )
        if self.basins:
            dims = tuple(f"{name}_start" for name in species)
            record.add(dims[0], dims[:1], self.basins.x)
            record.add(dims[1], dims[1:], self.basins.y)
            record.add(
                "basin", dims[::-1], self.basins.labels, attractors="; ".join(self._shares())
            )
        return record.to_dataset()


def _window(flow: Flow, features: list[np.ndarray], given: Mapping[str, Any] | None) -> np.ndarray:
    model = flow.model
    points = np.vstack([np.zeros(len(flow.scale)), *features])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.where(high > low, 0.2 * (high - low), 1.5 * flow.scale)
    # A lone equilibrium is set in the middle, with room for the orbits around it.
    margin = np.where((len(points) == 2) & (high > low), high - low, margin)
    signed = np.array([name in model.nonnegative for name in model.species])
    window = np.stack([np.where(signed, 0, low - margin), high + margin], axis=1)
    for key, span in table(given or {}, "window").items():
        model.check_species([name := valid_name(key, "species")], "window")
        window[model.species.index(name)] = interval(span, f"The window of {name}")
    return window


def _nullclines(flow: Flow, window: np.ndarray) -> dict[str, list[np.ndarray]]:
    from contourpy import contour_generator

    def rates(states: np.ndarray) -> np.ndarray:
        """Per capita where the axis is a nullcline anyway."""
        totals = flow.model.kinetics.rates(states, flow.model.parameters)
        return totals / np.where(flow.multiplicative & (states != 0), abs(states), 1)

    x, y = (np.linspace(low + 1e-9 * (high - low), high, 500) for low, high in window)
    surface, result = rates(np.stack(np.meshgrid(x, y), axis=-1)), {}
    for i, name in enumerate(flow.model.species):
        lines: Any = contour_generator(x, y, np.ma.masked_invalid(surface[..., i])).lines(0)
        # A rate also changes sign across a pole, where it is far from small.
        typical = np.nanmedian(abs(surface[..., i]))
        result[name] = [line for line in lines if np.median(abs(rates(line)[:, i])) < typical]
    return result


def _starts(flow: Flow, window: np.ndarray, found: Equilibria) -> list[np.ndarray]:
    """Points at which the flow enters the window, and points next to the repelling equilibria."""
    size, (low, high) = len(window), window.T
    if size != 2:
        shares = (
            np.linspace(0.05, 0.95, 8)[:, None]
            if size == 1
            else np.random.default_rng(0).uniform(0.03, 1, (14, size))
        )
        return list(low + (high - low) * shares)
    along, starts = (np.arange(7) + 0.5) / 7, []
    for axis, side in np.ndindex(2, 2):
        for share in along:
            point = low + (high - low) * np.where(np.arange(2) == axis, 0.004 + 0.992 * side, share)
            entering = flow.rates(point.tolist())[axis] * (1 - 2 * side) > 0
            on_axis = flow.multiplicative[axis] and window[axis, side] == 0
            starts += [point] if entering and not (on_axis and share not in along[1::4]) else []
    for item in found:
        if item.kind in ("unstable node", "unstable focus", "center"):
            radii = (0.1, 0.2, 0.3, 0.4) if item.kind == "center" else (0.02,)
            starts += [item.vector + r * (high - low) * 0.7 for r in radii]
    return starts


def _stopper(
    flow: Flow, window: np.ndarray, found: Equilibria, reach: float
) -> Callable[[], StopTest]:
    """Makes the test that ends an orbit: far outside the window, at rest, or after many turns."""
    centre, half = window.mean(axis=1), np.ptp(window, axis=1) / 2
    antisaddles = np.array([e.vector for e in found if e.kind != "saddle"]).reshape(-1, len(centre))

    def fresh() -> StopTest:
        turns, last, rising, left = 0, None, False, False

        def stop(state: np.ndarray) -> Fate | None:
            nonlocal turns, last, rising, left
            if last is not None and (state[0] > last) != rising:
                turns, rising = turns + 1, not rising
            last, near = state[0], bool((abs(antisaddles - state) < 1e-3 * half).all(axis=1).any())
            left |= not near
            if (abs(state - centre) > reach * half).any():
                return Fate.LEAVES
            if near and left:
                return Fate.SETTLES
            return Fate.GOES_ON if turns > (9 if len(state) == 2 else 80) else None

        return stop

    return fresh


def phase_portrait(
    model: Model | str,
    window: Mapping[str, Sequence[float] | str] | None = None,
    starts: Sequence[Mapping[str, Any]] | None = None,
    *,
    end: float | str | None = None,
    basins: bool = False,
    disc: bool = False,
) -> Portrait:
    """Equilibria, cycles, orbits, nullclines and manifolds of the kinetics.

    Args:
        model: The model.
        window: The range of any of the species. By default it holds all equilibria and cycles,
            and the unstable manifolds that stay bounded.
        starts: The states to draw orbits from. By default they are spread over the window.
        end: How long to follow those orbits. By default until they settle or leave.
        basins: Whether to find the basins of attraction. For two species.
        disc: Whether to follow orbits out to infinity, for the Poincaré disc. For a planar
            polynomial model.
    """
    model = as_model(model)
    for note in kernel_notes(model):
        notify(note)
    found, planar = equilibria(model), len(model.species) == 2
    if basins and not planar:
        raise Error(
            "Basins are drawn for two species. With more, follow orbits from chosen starts."
        )
    given = [
        read_state(model, state, "starts")
        for state in ([starts] if isinstance(starts, Mapping) else starts or ())
    ]
    duration = None if end is None else positive(end, "end")
    flow, extras = Flow(model, scales(model, found)), dict[str, Any]()
    with contextlib.nullcontext() if disc else contextlib.suppress(Error):
        extras["at_infinity"] = equilibria_at_infinity(model)
        extras["blow_ups"] = [blow_up(model, e) for e in found if e.kind == "degenerate"]
    cycles = search_cycles(flow, found)
    features = [*(e.vector for e in found), *(c.states for c in cycles), *given]
    saddles = [e for e in found if e.kind == "saddle"]
    stopper = _stopper(flow, _window(flow, features, window), found, 1e3 if disc else 30)
    arms = [arm for saddle in saddles for arm in manifolds(flow, saddle, stopper)]
    bounded = [
        m.orbit.states
        for m in arms
        if m.kind == "unstable" and m.orbit.fate in (Fate.SETTLES, Fate.GOES_ON)
    ]
    box = _window(flow, [*features, *bounded], window)
    stopper = _stopper(flow, box, found, 1e3 if disc else 4)
    if disc and not given:
        quadrant = [name in model.nonnegative for name in model.species]
        angles = np.linspace(0, 2 * np.pi, 48 if any(quadrant) else 20, endpoint=False) + 0.065
        rim = 2 * np.stack([np.cos(angles), np.sin(angles)], axis=1) * abs(box).max()
        outer = [point for point in rim if (point[quadrant] > 0).all()]
        orbits = [flow.follow(point, way, stopper()) for point in outer for way in (1, -1)]
    elif duration:
        orbits = [
            flow.follow(point, most=200_000, duration=duration)
            for point in given or _starts(flow, box, found)
        ]
    else:
        orbits = [flow.follow(point, 1, stopper()) for point in given or _starts(flow, box, found)]
    if planar:
        extras["nullclines"] = _nullclines(flow, box)
        extras["basins"] = attraction.basins(flow, box, found, cycles) if basins else None
    return Portrait(model, box, found, cycles, orbits, arms, disc=disc, **extras)

"""The Busse balloon: the wavenumbers at which a periodic pattern is stable."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.linear.dispersion import dispersion
from ...errors import Error, no_more_keywords
from ...formulas.parser import constant, interval
from ...model.model import Model, as_model
from ...notes import Note, collecting, tell, unheard
from ...numerics.continuation import Step, StepControl, locate, march
from ...numerics.curves import Curve
from ...solve.setup.initial import sources
from ...storage.record import Record, describe
from ..steady.newton import curve_of, damped, relaxed
from ..steady.pattern import negative_species
from ..steady.problem import sizes_of
from ..steady.setting import steady_model, steady_work
from ..steady.waves import Waves
from .bloch import worst
from .family import Period

if TYPE_CHECKING:
    import xarray as xr

_FEWEST, _MOST, _TAIL = 32, 256, 5e-5  # cells, and what their shortest waves may hold
_REACH, _BEYOND = np.log(12), np.log(1.25)  # how far k is followed: in all, and past a stable range
_CONTROL = StepControl(
    0.02,
    1e-5,
    lambda step: step.angle < 0.5,
    lambda step: min(0.1, step.length * min(2, 0.25 / max(step.angle, 1e-9))),
)
_LIMIT, _FAILED, _SHARP = "the search's limit", "Newton's method fails", "too sharp to resolve"
_APART = "peaks too far apart to interact"
Solved = tuple[Period, np.ndarray]


@dataclass
class Slice:
    """At one value. `edges` are wavenumbers with what happens there. `samples` are patterns."""

    edges: list[tuple[float, str]] = field(default_factory=list)
    samples: list[tuple[float, np.ndarray, bool]] = field(default_factory=list)
    band: tuple[float, float] = (np.nan, np.nan)


def _fundamental(period: Period, x: np.ndarray) -> np.ndarray:
    """The first harmonic of each species, relative to its size."""
    return np.fft.rfft(period.line(x), norm="forward")[:, 1] / period.problem.scales


def _solve(model: Model, k: float, guess: np.ndarray, plane: bool) -> Solved | None:
    period = Period(model, k, guess, plane)
    for method in (damped, relaxed):
        found = method(period.problem, period.problem.point(period.setting.fields))
        if found.converged and abs(_fundamental(period, found.x)).max() > 1e-4:
            x, fine = found.x, period
            while found.converged and fine.tail(x) > _TAIL and fine.cells < _MOST:
                fine, (x,) = fine.with_cells(2 * fine.cells, x)
                x = (found := damped(fine.problem, x)).x
            if found.converged and not negative_species(fine.setting, fine.problem, x):
                return fine, x
    return None


def _from_uniform(model: Model, at: Any, found: Slice) -> Iterator[tuple[float, np.ndarray]]:
    try:
        relation = dispersion(model, at)
    except Error:
        return
    waves = Waves(model, relation.equilibrium.vector)
    bands = [band for band in (*relation.turing_bands, *relation.bands) if band[1] < np.inf]
    if bands:
        found.band = bands[0][0] ** 0.5, bands[0][1] ** 0.5
        k = (
            relation.fastest_k2**0.5
            if found.band[0] ** 2 < relation.fastest_k2 < np.inf
            else np.mean(found.band)
        )
    elif len(scales := waves.scales()):
        k = np.exp(np.log(scales).mean())
    else:
        return
    phases = 2 * np.pi * (np.arange(_FEWEST)[None] + 0.5) / _FEWEST
    for share in (1, 0.6, 0.35, 0.2) if bands else (1, 0.5):
        for contrast in (0.6, 1.8):
            yield share * k, waves.pattern(float(k), phases, contrast, bool(model.nonnegative))


def _from_initial(model: Model, initial: Any) -> Slice:
    """One period of the strongest wave in a result on a line. Walls count as mirrors."""
    given = sources(model, initial)
    data = getattr(initial, "fields", initial)
    if any(getattr(given.get(name), "dims", ()) != ("x",) for name in model.species):
        raise Error("initial must be a run or a steady pattern on a line, with every species.")
    fields, x = (
        np.array([given[name] for name in model.species]),
        given[model.species[0]]["x"].values,
    )
    if "periodic" not in getattr(data, "attrs", {}).get("box", "periodic"):
        fields = np.concatenate([fields, fields[:, ::-1]], axis=1)
    modes = np.fft.rfft(fields, norm="forward")
    strongest = 1 + int(abs(modes[:, 1:] / sizes_of(fields)[:, None]).max(axis=0).argmax())
    k = 2 * np.pi * strongest / (fields.shape[1] * (x[1] - x[0]))
    return Slice(
        samples=[(k, np.fft.irfft(modes[:, ::strongest], 2 * _FEWEST, norm="forward"), True)]
    )


def _from_neighbour(other: Slice) -> Iterator[tuple[float, np.ndarray]]:
    samples = sorted([s for s in other.samples if s[2]] or other.samples, key=lambda s: s[0])
    for share in (0.5, 0, 0.99) if samples else ():
        yield samples[int(share * len(samples))][:2]


def _edge(period: Period, step: Step, size: float) -> tuple[float, str]:
    """Where in a step the stability changes, and how. `size` is that of the margin at its end."""
    threats = []

    def margin(x: np.ndarray) -> float:
        threats.append(worst(period, x))
        return threats[-1].margin * (abs(threats[-1].margin) > 1e-5 * size)

    if not (edge := locate(step, margin, _CONTROL)):
        return float(np.exp(step.x[-1])), _FAILED
    nearest = min(threats, key=lambda threat: abs(threat.margin))
    return float(np.exp(edge.x[-1])), nearest.name


def _one_way(
    period: Period, x: np.ndarray, tangent: np.ndarray, stable: bool, found: Slice
) -> None:
    """Follow the wavenumber until the stable range, or the pattern, has been left behind."""
    start, seen, first = x[-1], x[-1] if stable else None, _fundamental(period, x)

    def remesh(step: Step) -> tuple[Curve, np.ndarray, np.ndarray]:
        nonlocal period
        if period.tail(step.x) > _TAIL and period.cells < _MOST:
            period, (moved, slope) = period.with_cells(2 * period.cells, step.x, step.tangent)
            if better := curve_of(period.problem).correct(moved, slope):
                moved, slope = better.x, better.tangent
            return curve_of(period.problem), moved, slope
        return step.curve, step.x, step.tangent

    reason, deepest = _LIMIT, 0.0
    for step in march(curve_of(period.problem), x, tangent, 200, _CONTROL, remesh):
        if not isinstance(step, Step):
            reason = _FAILED
            break
        if period.cells >= _MOST and period.tail(step.x) > 30 * _TAIL:
            reason = _SHARP
            break
        harmonic = _fundamental(period, step.x)
        fades = np.vdot(first, harmonic).real < 0.02 * np.vdot(first, first).real
        if fades and abs(harmonic).max() < 0.1 and not stable:
            break  # into the uniform state, or into a pattern of half its period
        threat, x, first = worst(period, step.x, quick=True), step.x, harmonic
        if (threat.margin < 0) != stable:
            found.edges.append(_edge(period, step, abs(threat.margin)))
        stable, seen = threat.margin < 0, x[-1] if threat.margin < 0 else seen
        found.samples.append((float(np.exp(x[-1])), period.line(x), stable))
        turned = step.tangent[-1] * tangent[-1] < 0 and threat.name == "fold"
        if abs(x[-1] - start) > _REACH or (
            seen is not None and (turned or abs(x[-1] - seen) > _BEYOND)
        ):
            break
        deepest = min(deepest, threat.margin)
        if (
            stable
            and period.cells >= _MOST // 2
            and threat.margin > 0.2 * deepest
            and step.tangent[-1] < -0.4
        ):
            reason = _APART
            break
    if stable:
        found.edges.append((float(np.exp(x[-1])), reason))


def _slice(model: Model, at: Any, plane: bool, neighbours: Sequence[Slice]) -> Slice:
    found = Slice()
    guesses = [*_from_uniform(model, at, found)]
    guesses[:0] = [guess for other in neighbours for guess in _from_neighbour(other)]
    tried = 0
    for k, guess in guesses:
        known = [sample[0] for sample in found.samples]
        if (known and min(known) <= k <= max(known) and tried > 1) or not (
            solved := _solve(model, k, guess, plane)
        ):
            continue
        period, x = solved
        along = 1.0 * (np.arange(len(x)) == len(x) - 1)
        if not (start := curve_of(period.problem).correct(x, along)):
            continue
        stable, tried = worst(period, x, quick=True).margin < 0, tried + 1
        found.samples.append((k, period.line(x), stable))
        for way in (1, -1):
            _one_way(period, start.x, way * start.tangent, stable, found)
        if found.edges:
            break
    return found


def _check(model: Model) -> None:
    general = model.transport.general
    if general and any("integral" in tree.ops for tree in general.terms):
        raise Error(
            "busse_balloon cannot treat an integral, which has no value on the whole line. "
            "Use mean."
        )


def _dataset(
    model: Model, name: str, values: np.ndarray, slices: list[Slice], zigzag: bool
) -> Record:
    record = Record(
        {**describe(model), "kind": "busse balloon", "parameter": name, "zigzag": zigzag}
    )
    record.add(name, (name,), values)
    for key, pick, side in (("min", min, 0), ("max", max, 1)):
        edges = [pick(found.edges, default=(np.nan, "")) for found in slices]
        record.add(f"k_{key}", (name,), [k for k, _ in edges])
        record.add(f"at_{key}", (name,), [why for _, why in edges], long_name="what lies beyond")
        record.add(
            f"band_{key}",
            (name,),
            [found.band[side] for found in slices],
            long_name="of the uniform state",
        )
    for value, found in zip(values, slices, strict=True):
        facts = {
            "name": name,
            "value": value,
            "edges": ", ".join(f"{k:.5g}" for k, _ in sorted(found.edges)),
        }
        if not found.samples:
            tell(Note("No periodic pattern was found at {name} = {value:g}.", facts))
        elif len(found.edges) > 2:
            tell(
                Note(
                    "At {name} = {value:g} the stable range has gaps. Its edges are {edges}.", facts
                )
            )
        for k, why in found.edges:
            if why in (_LIMIT, _FAILED, _SHARP, _APART):
                wording = (
                    "At {name} = {value:g} the stable range may go on beyond k = {k:.5g}: {why}."
                )
                tell(Note(wording, {**facts, "k": k, "why": why}))
    return record


def busse_balloon(
    model: Model | str,
    parameter: str,
    span: tuple[float, float] | str | None = None,
    *,
    values: Sequence[float] | None = None,
    zigzag: bool = False,
    initial: Any = None,
    at: Any = None,
    **unknown: Any,
) -> xr.Dataset:
    """The wavenumbers between which periodic patterns are stable on the whole line.

    The Dataset has `k_min` and `k_max` along the parameter, NaN where no pattern is stable.
    `at_min` and `at_max` name the instability beyond each, and `band_min` and `band_max` bound the
    waves that grow on the uniform state.

    Args:
        span: A range, in which 12 values are taken. Or else give `values`.
        zigzag: Whether the pattern is stripes in the plane, which waves along them may bend.
        initial: A run or a steady pattern on a line, to look for patterns like it first.
        at: The uniform state from which patterns are looked for.
    """
    no_more_keywords(unknown, busse_balloon)
    if zigzag not in (True, False):
        raise Error(f"zigzag must be true or false, without quotes, not {zigzag!r:.60}.")
    if (span is None) == (values is None):
        raise Error("Give the parameter either a range, as in (1, 3), or values=[1, 1.5].")
    with collecting() as notes, steady_work():
        model, name = steady_model(as_model(model, ordinary=False), "busse_balloon").freeing(
            parameter
        )
        _check(model := model.in_space(1 + bool(zigzag)) if model.equations else model)
        given = (
            np.linspace(*interval(span, f"The range of {name}"), 12) if values is None else values
        )
        places = np.array(
            [constant(value, "values") for value in np.ravel(np.array(given, object))]
        )
        if not len(places):
            raise Error("values is empty. Give at least one.")
        models, slices = [model.with_parameters(**{name: v}) for v in places], dict[int, Slice]()
        order = np.argsort(abs(places - model.parameters[name])).tolist()
        first = [] if initial is None else [_from_initial(model, initial)]
        with collecting(), unheard():
            for again, i in [(False, i) for i in order] + [(True, i) for i in order[::-1]]:
                nearest = np.argsort(abs(places - places[i])).tolist()
                near = [j for j in nearest if j in slices and slices[j].samples]
                if not again or (
                    not slices[i].samples and near and order.index(near[0]) > order.index(i)
                ):
                    slices[i] = _slice(
                        models[i], at, bool(zigzag), [slices[j] for j in near[:1]] or first
                    )
        record = _dataset(
            model, name, places, [slices[i] for i in range(len(places))], bool(zigzag)
        )
    record.attrs["notes"] = "\n".join(map(str, notes))
    return record.to_dataset()

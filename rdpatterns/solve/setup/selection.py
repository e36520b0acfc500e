"""Which method and stepper suit a problem, and why.

Steppers are chosen by what they declare. Of those that meet a problem's needs, the first in
`STEPPERS` is taken.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...discretize.cells import CellSystem
from ...discretize.habitat import Habitat
from ...discretize.scheme import DIFFERENCES, SPECTRAL, Scheme
from ...discretize.system import Fields
from ...errors import Error
from ...formulas import expression as ex
from ...formulas.expression import evaluate
from ...formulas.pde.operators import NONLOCAL
from ...model.model import Model
from ...notes import Note
from ..options import DEFAULT_RTOL, Settings
from ..program import Program
from ..steppers import STEPPERS, Stepper
from .probe import Probe
from .truncation import first_truncation

#: Below this reach a stencil's few stages cost less than a transform, on so many cells or more.
_CHEAP_REACH, _MANY_CELLS = 30, 4096
_FAST_DRIFT = 5  # cells crossed in the time of the fastest kinetics
_ELSEWHERE = "<elsewhere>"
_STIFF = 5e3  # the `Probe.stiffness` from which implicit steps cost less than a transform's
#: The reach from which implicit steps cost less than stabilised ones, by whether waves oscillate.
_IMPLICIT_REACH = {False: 2000, True: 30}


class Needs(NamedTuple):
    """What a problem asks of a stepper."""

    on_cells: bool = False  # no transform
    implicit: bool = False  # in the kinetics
    tight: bool = False  # no leak
    reach: float = 0.0  # the step times the decay rate of the shortest waves

    def met_by(self, stepper: Stepper, program: Program) -> bool:
        return (
            (stepper.adaptive if program.adaptive else stepper.fixed)
            and (stepper.spectral or program.scheme.method == DIFFERENCES)
            and not (self.on_cells and stepper.modal)
            and (stepper.coupled or not (stepper.modal and program.scheme.coupled))
            and stepper.implicit == self.implicit
            and not (self.tight and stepper.leak)
            and not self.reach > 3 * stepper.reach
        )


class Plan(NamedTuple):
    """How a run will be stepped."""

    program: Program
    system: CellSystem  # on the host
    on_cells: bool  # whether the problem rules out a transform
    rate: float  # of the fastest kinetics at the start
    longest_step: float
    dt: float | None
    notes: list[Note]

    @property
    def scheme(self) -> Scheme:
        return self.program.scheme


def suited(program: Program, needs: Needs) -> Program:
    """The program with the first stepper that meets the needs."""
    program = program.truncated(1)
    if needs.on_cells:
        program = replace(program, scheme=replace(program.scheme, method=DIFFERENCES))
    return replace(program, name=next(n for n, s in STEPPERS.items() if needs.met_by(s, program)))


def needs_of(probe: Probe, program: Program, on_cells: bool = False, local: bool = False) -> Needs:
    """`on_cells` rules out steps in modes, and `local` any transform."""
    stiffness, scheme = probe.stiffness * program.adaptive, program.scheme
    if scheme.stiff and on_cells and not local:
        unstable = scheme.oscillates and not program.adaptive
        if unstable or probe.reach > _IMPLICIT_REACH[scheme.oscillates]:
            return Needs(on_cells, implicit=True)
    if on_cells or program.scheme.method == DIFFERENCES:
        # Stabilised stages cope with stiff kinetics too, up to a point.
        on_cells |= stiffness > _STIFF / 3 or stencil_pays(program, probe.reach)
        return Needs(on_cells, stiffness > 20 * _STIFF, reach=probe.reach)
    # In spots, one cell's slow rate is close to another's fast one, so implicit steps stay short.
    # Beyond one dimension they cost some 50 explicit ones.
    fastest = np.sort(abs(probe.eigenvalues), axis=1).max(axis=0)
    mixed = len(scheme.layout.shape) > 1 and len(fastest) > 1 and fastest[-1] < 100 * fastest[0]
    return Needs(implicit=stiffness > _STIFF * (100 if mixed else 1))


def stencil_pays(program: Program, reach: float) -> bool:
    many = math.prod(program.scheme.layout.shape) >= _MANY_CELLS and not program.scheme.oscillates
    return (
        many and program.adaptive and program.scheme.method == DIFFERENCES and reach < _CHEAP_REACH
    )


def harmless_growth(program: Program, settings: Settings, fields: Fields = ()) -> float:
    """The logarithm of the factor by which a transform's errors may grow on a plateau.

    Those are round-off, the stepper's leak, a truncation, and the ringing of any jump in `fields`.
    """
    scheme = program.scheme
    stirred = len(scheme.kinetics.species) > 1 or "t" in scheme.varying
    leak = stirred * program.stepper.leak * (settings.rtol or DEFAULT_RTOL)
    cut = (scheme.truncation > 1) * (settings.rtol or DEFAULT_RTOL)
    seeds = [float(np.finfo(scheme.precision).eps), leak, cut]
    for field in fields:
        spectra = scheme.layout.basis.spectra(field / (abs(field).max() or 1))
        seeds += [math.sqrt(s[int(0.9 * len(s)) :].sum()) for s in spectra if len(s) > 2]
    return max(3, math.log(1e-4 / max(seeds)))


def stiffness(probe: Probe) -> Note:
    if probe.system.scheme.stiff and probe.stiffness < _STIFF:
        return Note("the highest derivatives are stiff")
    return Note("the kinetics are stiff, with a decay rate of {decay:.2g}", {"decay": probe.decay})


def plateau(species: str, empty: bool = False) -> Note:
    what = "invades empty space" if empty else "has a flat stretch that is unstable"
    return Note(f"{{species}} {what}, where the errors of a transform grow", {"species": species})


def doubt(reason: Note) -> Note:
    advice = ". The result may be wrong. Leave out method and stepper, and compare."
    return replace(reason, wording=reason.wording + advice)


def _foreseen_plateau(program: Program, settings: Settings, probe: Probe) -> Note | None:
    """Where a transform's errors would grow too much, as seen from the start."""
    if program.local or (found := probe.forecast).growth < 3:
        return None
    if found.growth < harmless_growth(program, settings, [probe.fields[found.species]]):
        return None
    return plateau(program.scheme.kinetics.species[found.species], found.empty)


def _against_transforms(program: Program, settings: Settings, probe: Probe) -> Note | None:
    """Why the problem must be stepped on its cells, if it must."""
    scheme, needs = program.scheme, needs_of(probe, program)
    if obstacle := scheme.obstacle or scheme.stencil_reason * (scheme.method != SPECTRAL):
        return Note(f"of {obstacle}")
    tried = suited(program, needs._replace(tight=settings.method == SPECTRAL))
    free = program.adaptive or settings.method != SPECTRAL
    if free and (reason := _foreseen_plateau(tried, settings, probe)):
        return reason
    if scheme.method == DIFFERENCES and program.devices > 1:
        return Note("the grid is split over devices")
    if scheme.method == DIFFERENCES or (needs.implicit and settings.method != SPECTRAL):
        for i, name in enumerate(scheme.kinetics.species):
            if name in scheme.positive and (probe.has_empty_cells(i) or scheme.transport.noisy):
                return Note("{species} must stay non-negative", {"species": name})
    return None


def _drift_is_stiff(program: Program, probe: Probe) -> bool:
    """Whether a uniform drift would hold explicit steps far below what the kinetics allow.

    Where a species is absent from some cells, upwind differences are still the better choice.
    """
    scheme, system = program.scheme, probe.system
    velocities = [row for row in scheme.transport.advection if row]
    if scheme.obstacle or not (velocities and program.adaptive and probe.rate):
        return False
    speeds = np.array([abs(system.constants(row, probe.t)) for row in velocities])
    crossing = speeds @ [float(faces.fastest) ** 0.5 / 2 for faces in system.geometry.faces]
    sharp = any(map(probe.has_empty_cells, range(len(probe.fields))))
    return crossing.max() > _FAST_DRIFT * probe.rate and not sharp


def _automatic(program: Program, settings: Settings, probe: Probe) -> tuple[Program, list[Note]]:
    """The program, and the reasons if it is not the usual one."""
    reason = _against_transforms(program, settings, probe)
    needs = needs_of(probe, program, bool(reason))
    if needs.on_cells and _foreseen_plateau(suited(program, needs), settings, probe):
        needs = needs_of(probe, program, True, local=True)
    if _foreseen_plateau(suited(program, needs), settings, probe):
        needs = needs._replace(tight=True)
    return suited(program, needs), ([reason] if reason else []) + [
        stiffness(probe)
    ] * needs.implicit


def _requested(scheme: Scheme, settings: Settings) -> Program:
    """The program that the settings ask for, as far as they do."""
    named, noisy = STEPPERS.get(settings.stepper), scheme.transport.noisy
    modal = named is not None and named.modal
    if scheme.obstacle and (settings.method == SPECTRAL or modal):
        what = f"The stepper '{settings.stepper}'" if modal else "The spectral method"
        raise Error(
            f"{what} cannot handle {scheme.obstacle}. Leave it out, or use "
            f'method = "{DIFFERENCES}" with the stepper left out.'
        )
    if named and modal and scheme.coupled and not named.coupled:
        what = scheme.stencil_reason or "a linear part that couples species, moves or changes"
        raise Error(
            f"The stepper '{settings.stepper}' cannot handle {what}. Leave it out, or use 'ark4'."
        )
    if noisy and settings.rtol:
        raise Error(
            "A run with noise takes fixed steps. Remove rtol; give dt, or let it be chosen."
        )
    if noisy and named and not named.fixed:
        raise Error(
            f"The stepper '{settings.stepper}' cannot take the fixed steps that noise needs. "
            "Leave it out."
        )
    if noisy and settings.verify:
        raise Error(
            "verify cannot be used with noise, as other steps and cells draw other random numbers. "
            "Verify the model without its noise, or compare statistics over seeds."
        )
    possible = not scheme.obstacle and (modal or not scheme.stencil_reason)
    possible &= named is None or named.spectral
    method = settings.method if settings.method != "auto" else SPECTRAL if possible else DIFFERENCES
    adaptive = settings.dt is None and not noisy
    return Program(replace(scheme, method=method), settings.stepper, adaptive, settings.devices)


def _kept_positive(
    model: Model, system: CellSystem, habitat: Habitat, fields: Fields
) -> dict[str, bool]:
    """For each non-negative species, whether its own reaction keeps it so."""
    stride, kept = tuple(slice(None, None, max(1, n // 16)) for n in fields[0].shape), {}
    values = {**habitat.at_start(), **dict(zip(model.species, fields, strict=True))}
    values = {k: np.broadcast_to(v, fields[0].shape)[stride] for k, v in values.items()}
    values |= {**model.parameters, **system.numbers["parameters"]}
    general, scheme = system.scheme.transport.general, system.scheme
    for i, name in enumerate(model.species):
        if name not in model.nonnegative or name in scheme.algebraic:
            continue
        reaction = scheme.kinetics.guarded[i]
        if general:
            cores = (core for _, core in scheme.algebra.summands(general.terms[i]))
            limited = all(core.op == "flow" and name in core.args[0].names for core in cores)
            if (general.orders[i] > 2 and not limited) or name in dict(general.velocities):
                continue  # nothing need keep such a species non-negative
            reaction = general.local[i] + _where_empty(scheme, general.terms[i], name)
        (rate,) = evaluate([reaction], {**values, _ELSEWHERE: values[name], name: 0.0})
        kept[name] = not np.any(np.isfinite(rate) & (rate < 0))
    return kept


def _where_empty(scheme: Scheme, tree: ex.Expr, name: str) -> ex.Expr:
    """Flattened, with the species at other times and places kept apart from that here and now."""

    def rule(node: ex.Expr, args: list[ex.Expr]) -> ex.Expr:
        if node.op in (*NONLOCAL, "delay"):
            return ex.substitute(node, {name: ex.name(_ELSEWHERE)})
        return ex.rebuild(node, args)

    return scheme.flattened(ex.fold([tree], rule)[0])


def usual_program(
    model: Model, system: CellSystem, habitat: Habitat, fields: Fields, settings: Settings
) -> tuple[Program, Probe, list[Note]]:
    """That for equations which are well posed, before the course of the run is foreseen."""
    kept, probe = (
        _kept_positive(model, system, habitat, fields),
        Probe(system, fields, 0.0, settings),
    )
    probe.check_diffusivities()
    probe.check_well_posed()
    wording = "The reaction of {u} is negative at {u} = 0, so nothing can keep it non-negative."
    notes = [Note(wording, {"u": name}) for name in kept if not kept[name]]
    positive = tuple(name for name in kept if kept[name])
    program = _requested(replace(system.scheme, positive=positive), settings)
    if settings.stepper == settings.method == "auto" and _drift_is_stiff(program, probe):
        program = replace(program, scheme=replace(program.scheme, method=SPECTRAL))
    return program, probe, notes


def planned(
    model: Model, system: CellSystem, habitat: Habitat, fields: Fields, settings: Settings
) -> Plan:
    program, probe, notes = usual_program(model, system, habitat, fields, settings)
    on_cells = False
    if settings.stepper == "auto":
        program, reasons = _automatic(program, settings, probe)
        program = program.truncated(first_truncation(program, probe, settings.rtol or DEFAULT_RTOL))
        on_cells = len(reasons) > program.stepper.implicit
        if len(reasons) > system.scheme.layout.nodal:  # on a shape, there is no other method
            facts = {key: fact for reason in reasons for key, fact in reason.facts.items()}
            because = " and ".join(reason.wording for reason in reasons)
            solver = f"the method {program.scheme.method} with the stepper {program.name}"
            notes.append(Note(f"Using {solver}, because {because}.", facts))
    if risk := _foreseen_plateau(program, settings, probe):
        notes.append(doubt(risk))
    if not program.adaptive and (dt := settings.dt) is None:
        notes.append(
            Note("Noise takes fixed steps. Chose dt = {dt:g}.", {"dt": (dt := probe.noise_step())})
        )
    longest = probe.longest_step(settings.rtol or DEFAULT_RTOL)
    return Plan(
        program, system, on_cells, probe.rate, longest, None if program.adaptive else dt, notes
    )

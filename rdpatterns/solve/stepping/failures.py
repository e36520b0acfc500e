"""Notice that a run has failed, and say why."""

from __future__ import annotations

import numpy as np

from ...discretize.system import Fields
from ...errors import SimulationError
from ..options import MAX_STEPS
from ..program import Program
from ..setup.constraints import why_unsolved
from ..setup.probe import Probe
from ..setup.problem import Problem
from .loop import PATIENCE, Clock

_STEPS_BEFORE_GIVING_UP = 200_000


def check_step(problem: Problem, probe: Probe, step: float, reach: float) -> None:
    """Refuse a fixed step that takes some decay rate beyond a stepper's `reach`."""
    matrices = probe.jacobians - np.diag(probe.stencil_rates)
    if step * (decay := -np.linalg.eigvals(matrices).real.min()) > 1.002 * reach:
        name = problem.model.species[np.einsum("nii->ni", matrices).min(0).argmin()]
        raise SimulationError(
            f"{name} would blow up from t = {probe.t:.6g}: the fixed step "
            f"dt = {problem.settings.dt:g} is unstable. Keep dt below {reach / decay:.4g}, or use "
            "the stepper 'rkc', which has no such limit."
        )


def _failure(
    problem: Problem, program: Program, species: int, when: str, fields: Fields
) -> SimulationError:
    model, dt = problem.model, problem.settings.dt
    name = model.species[species]
    unsolved = [not np.isfinite(u).all() for u in fields]
    if (
        [s for s, bad in zip(model.species, unsolved, strict=True) if bad]
        == [*model.algebraic]
        != []
    ):
        return SimulationError(
            f"A constraint had no solution {when}. {why_unsolved(program.scheme)}"
        )
    if dt:
        return SimulationError(
            f"{name} blew up {when}. The fixed step dt = {dt:g} is probably unstable: reduce it, "
            "or leave it out for adaptive steps. If those fail too, the solution itself blows up."
        )
    growth = [
        abs(now).max() / (abs(start).max() or 1)
        for now, start in zip(fields, problem.fields, strict=True)
    ]
    if not max(growth) < 100:
        name, field = model.species[species := int(np.argmax(growth))], fields[species]
        advice = "check the signs of the reactions, or end the run earlier"
        if -field.min() > field.max() and problem.fields[species].min() >= 0 and not program.local:
            advice += f". If {name} should not go negative at all, say so with nonnegative, "
            advice += 'and use method = "finite-difference"'
        return SimulationError(
            f"{name} blew up {when}, where it reached {field.flat[abs(field).argmax()]:.3g}. The "
            f"solution probably grows without bound: {advice}."
        )
    return SimulationError(
        f"The reaction of {name} became infinite or undefined {when}, with {name} between "
        f"{fields[species].min():.3g} and {fields[species].max():.3g}. Look for a division by "
        "zero, or a root or logarithm of a negative value. If a species cannot be negative, "
        "say so with nonnegative; if the grid is coarse, use more cells."
        + " A constraint may also have lost its solution."
        * bool(model.algebraic)
    )


def check_progress(
    problem: Problem, program: Program, before: Clock, clock: Clock, fields: Fields
) -> None:
    """Raise if a call of the loop has blown up or stalled."""
    if clock.trouble >= PATIENCE[program.adaptive]:
        raise _failure(problem, program, int(clock.culprit), f"at t = {clock.t:.6g}", fields)
    if broken := [i for i, field in enumerate(fields) if not np.isfinite(field).all()]:
        raise _failure(
            problem, program, broken[0], f"between t = {before.t:.6g} and {clock.t:.6g}", fields
        )
    ahead = (problem.settings.end - clock.t) * int(clock.steps - before.steps)
    if (
        clock.steps > _STEPS_BEFORE_GIVING_UP
        and ahead > MAX_STEPS * (clock.t - before.t)
        and not problem.settings.stop
    ):
        raise SimulationError(
            f"The run stalled at t = {clock.t:.6g}: {problem.model.species[clock.culprit]} holds "
            f"the steps near {clock.h:.2g}, which would pass the limit of {MAX_STEPS:g} steps. "
            "The kinetics may switch back and forth at a jump; if they are stiff, use "
            'stepper = "rosenbrock".'
        )

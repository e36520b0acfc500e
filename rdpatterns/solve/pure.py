"""The solution as a pure JAX function, for jit, vmap and grad."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..errors import Error, Notice, suggest
from ..model.model import Model, as_model
from ..space.box import Box
from .options import intervals_in
from .setup.problem import pose
from .steppers import STEPPERS
from .stepping.loop import fixed_move

_BRANCHING = 8
Arrays = Mapping[str, Any]


def _repeat(step: Callable[[Any], Any], count: int, carry: Any) -> Any:
    """Apply `step` `count` times.

    The gradient holds about 8 log₈(count) states, by nested checkpoints.
    """
    if count <= _BRANCHING:
        return lax.scan(lambda c, _: (jax.checkpoint(step)(c), None), carry, length=count)[0]
    return _repeat(lambda c: _repeat(step, _BRANCHING, c), count // _BRANCHING, carry)


def solver(
    model: Model | str,
    box: Box,
    end: float,
    *,
    dt: float,
    method: str = "auto",
    stepper: str = "auto",
    seed: int = 0,
) -> Callable[[Arrays, Arrays], dict[str, jax.Array]]:
    """A function `solve(parameters, initial)` that returns the fields at `end`.

    `parameters` is a dict with any of the model's parameters that are numbers or arrays; the others
    keep their values. `initial` has an array or a number for every species, and so has the result.
    The steps are fixed, and nothing is checked while they run. The precision is JAX's own at the
    call: float64 only with `jax_enable_x64`.
    """
    with warnings.catch_warnings(action="ignore", category=Notice):
        species = (model := as_model(model, uniform=False)).species
        options: dict[str, Any] = {
            "end": end,
            "save_every": end,
            "dt": dt,
            "method": method,
            "stepper": stepper,
            "seed": seed,
        }
        problem = pose(model, box, dict.fromkeys(species, 1.0), **options)
    steps = intervals_in(problem.settings.end, problem.settings.dt or 1)
    h, scheme = problem.settings.end / steps, problem.plan.scheme
    stepping, host = problem.plan.program.stepper, problem.plan.system
    if stepping.traceable is None:
        others = (f"'{name}'" for name, s in STEPPERS.items() if s.fixed and s.traceable)
        raise Error(f"The stepper '{stepper}' has no gradient. Use one of {', '.join(others)}.")

    def reach() -> float:
        with jax.enable_x64(True):
            fields = tuple(map(jnp.asarray, problem.fields))
            return h * float(host.on_device().spectral_radius(fields, 0.0))

    stepping = stepping.traceable(stepping, reach)
    free = [
        name
        for name in model.given
        if name not in model.definitions and name not in problem.habitat.series
    ]

    def solve(parameters: Arrays, initial: Arrays) -> dict[str, jax.Array]:
        real = jnp.zeros(()).dtype
        numbers = jax.tree.map(
            lambda a: jnp.asarray(a, real if a.dtype.kind == "f" else None), host.numbers
        )
        for name, value in parameters.items():
            if name not in free:
                raise Error(f"'{name}' is not a free parameter. {suggest(name, free)}")
            if name not in model.arrays and jnp.ndim(value):
                raise Error(f"'{name}' is a number in the model. Give it an array there too.")
            numbers["fields" if name in model.arrays else "parameters"][name] = jnp.asarray(
                value, real
            )
        if set(initial) != set(species):
            raise Error(f"initial needs exactly these species: {', '.join(species)}.")
        system = stepping.system(replace(scheme, precision=real.name), numbers)
        mask = True if numbers["mask"] is None else numbers["mask"]
        fields = [
            jnp.where(mask, jnp.broadcast_to(jnp.asarray(initial[s], real), box.shape), 1)
            for s in species
        ]
        state, length = system.encode(fields), jnp.asarray(h, real)
        prepared = stepping.prepare(system, length, 0.0)

        def step(carry: Any) -> Any:
            before, count = list(carry[:2]), carry[2]
            _, *after = fixed_move(
                stepping, system, before[0], before[1], count * length, length, prepared, count
            )
            if padded > steps:
                after = jax.tree.map(
                    lambda new, old: jnp.where(count < steps, new, old), after, before
                )
            return *after, count + 1

        inner = _BRANCHING ** max(0, math.ceil(math.log(steps, _BRANCHING) - 1e-9) - 2)
        padded = inner * math.ceil(steps / inner)
        carry = state, stepping.start(system, state, 0 * length), jnp.zeros((), np.int32)
        block = (lambda c: _repeat(step, inner, c)) if inner > 1 else step
        carry = lax.scan(
            lambda c, _: (jax.checkpoint(block)(c), None), carry, length=padded // inner
        )[0]
        return {
            s: jnp.where(mask, u, jnp.nan)
            for s, u in zip(species, system.decode(carry[0]), strict=True)
        }

    return solve

"""The solution as a pure JAX function, for jit, vmap and grad."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..discretize.assembly import kernel_numbers
from ..discretize.general.history import Past
from ..discretize.scheme import Scheme, mass_name
from ..errors import Error, Notice, suggest
from ..formulas.pde.complex_parts import part_names
from ..model.model import Model, as_model
from ..space.box import Box, Region
from ..space.waves import mirrored_basis
from .options import intervals_in
from .setup.initial import history_name
from .setup.problem import pose
from .stepping import delays
from .stepping.loop import completed, fixed_move

_BRANCHING = 8
Arrays = Mapping[str, Any]


def _repeat(step: Callable[[Any], Any], count: int, carry: Any) -> Any:
    """Apply `step` `count` times.

    The gradient holds about 8 log₈(count) states, by nested checkpoints.
    """
    if count <= _BRANCHING:
        return lax.scan(lambda c, _: (jax.checkpoint(step)(c), None), carry, length=count)[0]
    return _repeat(lambda c: _repeat(step, _BRANCHING, c), count // _BRANCHING, carry)


def _traced_kernels(scheme: Scheme, values: Arrays, spacing: np.ndarray) -> Any:
    """`kernel_numbers` for traced values. They are made on the host, and differenced there.

    Differentiating the kernel's formula would miss the movement of its jumps.
    """
    assert scheme.transport.general is not None
    names = sorted(frozenset().union(*(tree.names for tree in scheme.transport.general.kernels)))
    given = jnp.stack([values[name] for name in names])

    def exact(point: np.ndarray) -> Any:
        return kernel_numbers(scheme, dict(zip(names, point.tolist(), strict=True)), spacing)

    def on_host(index: int | None, point: Any) -> Any:
        point = np.array(point, float)
        if index is None:
            return jax.tree.map(lambda a: np.asarray(a, given.dtype), exact(point))
        step = 1e-3 * (abs(point[index]) or 1e-3) * (np.arange(len(point)) == index)
        ends = (exact(point + n * step) for n in (-2, -1, 1, 2))
        return jax.tree.map(
            lambda a, b, c, d: np.asarray((8 * (c - b) + a - d) / (12 * step[index]), given.dtype),
            *ends,
        )

    basis = mirrored_basis(scheme.layout)
    shape = (2, *np.broadcast_shapes(*(modes.shape for modes in basis.modes())))
    count = len(scheme.transport.general.kernels)
    shapes = {
        "kernels": (jax.ShapeDtypeStruct(shape, given.dtype),) * count,
        "parameters": {
            mass_name(i).value: jax.ShapeDtypeStruct((), given.dtype) for i in range(count)
        },
    }

    def call(index: int | None, point: Any) -> Any:
        work = functools.partial(on_host, index)
        return jax.pure_callback(work, shapes, point, vmap_method="sequential")

    def with_tangents(points: Any, tangents: Any) -> Any:
        slopes = (call(i, points[0]) for i in range(len(names)))
        return numbers(points[0]), jax.tree.map(
            lambda *parts: sum(part * d for part, d in zip(parts, tangents[0], strict=True)),
            *slopes,
        )

    numbers = jax.custom_jvp(functools.partial(call, None))
    numbers.defjvp(with_tangents)
    return numbers(given)


def solver(
    model: Model | str,
    box: Region,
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
    The rate of a field of second order in time is 0 if it is left out, and the field of a
    constraint is only a first guess. The history of a delay is the initial state.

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
        problem = pose(model, box, dict.fromkeys(species, 1.0), traced=True, **options)
    steps = intervals_in(problem.settings.end, problem.settings.dt or 1)
    h, scheme = problem.settings.end / steps, problem.plan.scheme
    stepping, host = problem.plan.program.stepper, problem.plan.system
    scheme = delays.sized(host, scheme, problem.settings.end, h)
    scheme = replace(scheme, capacity=min(2 * scheme.capacity, steps + 8))  # a delay may grow
    general, optional = scheme.transport.general, {*model.algebraic, *model.velocities.values()}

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
        if general and any(tree.names & parameters.keys() for tree in general.kernels):
            assert isinstance(box, Box)
            found = _traced_kernels(scheme, numbers["parameters"], np.array(box.spacing))
            numbers["kernels"] = found["kernels"]
            numbers["parameters"] |= found["parameters"]
        initial = dict(initial)
        for name in [name for name in model.complex_fields if name in initial]:
            field = jnp.asarray(initial.pop(name))
            initial |= zip(part_names(name), (field.real, field.imag), strict=True)
        if not set(species) - optional <= set(initial) <= set(species):
            needed = ", ".join(name for name in species if name not in optional)
            raise Error(f"initial needs exactly these species: {needed}.")
        initial = {**{name: float(name in model.algebraic) for name in optional}, **initial}
        for name in general.delayed if general else ():
            numbers["history"][history_name(name)] = jnp.asarray(initial[name], real)
        system = stepping.system(replace(scheme, precision=real.name), numbers)
        mask = True if numbers["mask"] is None else numbers["mask"]
        fields = [
            jnp.where(mask, jnp.broadcast_to(jnp.asarray(initial[s], real), box.shape), 1)
            for s in species
        ]
        state, length = system.encode(fields), jnp.asarray(h, real)
        prepared = stepping.prepare(system, length, 0.0)
        past = Past.first(scheme, fields, 0 * length) if scheme.delays else ()
        state = completed(first := system.remembering(past), state, 0 * length)

        def step(carry: Any) -> Any:
            before, count = list(carry[:3]), carry[3]
            now, later = system.remembering(before[2]), (count + 1) * length
            _, state, memory = fixed_move(
                stepping, now, before[0], before[1], count * length, length, prepared, count
            )
            state = completed(now, state, later)
            after = [state, memory, delays.remembered(now, state, later, True)[0] if past else ()]
            if padded > steps:
                after = jax.tree.map(
                    lambda new, old: jnp.where(count < steps, new, old), after, before
                )
            return *after, count + 1

        inner = _BRANCHING ** max(0, math.ceil(math.log(steps, _BRANCHING) - 1e-9) - 2)
        padded = inner * math.ceil(steps / inner)
        carry = state, stepping.start(first, state, 0 * length), past, jnp.zeros((), np.int32)
        block = (lambda c: _repeat(step, inner, c)) if inner > 1 else step
        carry = lax.scan(
            lambda c, _: (jax.checkpoint(block)(c), None), carry, length=padded // inner
        )[0]
        if scheme.delays:  # a step longer than a delay would have to guess the past
            lags = delays.lags(system)
            mask &= ((lags == 0) | (lags >= (1 - 1e-6) * h)).all()
        last = system.remembering(carry[2]).fields(carry[0], steps * length)
        return {s: jnp.where(mask, u, jnp.nan) for s, u in zip(species, last, strict=True)}

    return solve

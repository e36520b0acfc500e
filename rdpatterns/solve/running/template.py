"""The result of a run before it has any frames: its attributes, coordinates and arrays."""

from __future__ import annotations

import platform

import jax
import numpy as np

from ...storage.record import Record, describe
from ..setup.problem import Problem
from ..stepping.integrator import Integrator


def empty_result(problem: Problem, integrator: Integrator) -> Record:
    model, box, habitat, settings = problem.model, problem.box, problem.habitat, problem.settings
    solver = {
        key: getattr(settings, key)
        for key in ("save_every", "dt", "precision", "seed", "perturbation")
    }
    record = Record(
        {
            **describe(model),
            "title": problem.title or None,
            "run_file": problem.run_file(),
            "box": box.to_dict(),
            **solver,
            "rtol": None if settings.dt else integrator.rtol,
            # Room for a text that is written at the end.
            "verification": " " * (200 + 400 * len(model.species)) if settings.verify else None,
            "device": integrator.device.device_kind,
            "jax_version": jax.__version__,
            "numpy_version": np.__version__,
            "python_version": platform.python_version(),
        }
    )
    record.add("time", ("time",), np.empty(0))
    for axis, centres in box.centres().items():
        record.add(axis, (axis,), centres)
    for name in model.species:
        meaning = {"long_name": model.info.meanings[name]} if name in model.info.meanings else {}
        record.add(
            name, ("time", *box.dims), np.empty((0, *box.shape), settings.precision), **meaning
        )
    for name in model.arrays:
        if name in habitat.series:
            record.add(f"{name}_time", (f"{name}_time",), habitat.series[name][0])
            record.add(name, (f"{name}_time", *box.dims), habitat.series[name][1])
        else:
            record.add(name, box.dims, habitat.fields[name])
    if habitat.mask is not None:
        record.add("mask", box.dims, habitat.mask.astype(np.int8))
    return record

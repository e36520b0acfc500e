"""The result of a run before it has any frames: its attributes, coordinates and arrays."""

from __future__ import annotations

import platform
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from ...discretize.habitat import growth_at, read_growth
from ...errors import Error
from ...model.model import Model
from ...space.box import Box, Region
from ...space.labels import GROWTH, axis_attrs, extra_names, growth_names
from ...storage import ugrid
from ...storage.record import Record, describe
from ..setup.problem import Problem
from ..stepping.integrator import Integrator


def check_free(names: Iterable[str], box: Region) -> None:
    """`names` are those of the result's other variables."""
    if not isinstance(box, Box) and (taken := set(names) & set(ugrid.NAMES)):
        raise Error(
            f"'{min(taken)}' is also a coordinate of the result on a {box.kind}. Rename it in the "
            "model."
        )
    if taken := set(names) & set(extra_names(box)):
        kind = "radial" if min(taken) == "volume" else "growing"
        raise Error(
            f"'{min(taken)}' is also a coordinate of the result on a {kind} box. "
            "Rename it in the model."
        )


def add_axes(record: Record, box: Region) -> None:
    if not isinstance(box, Box):
        ugrid.add_shape(record, box)
        return
    for axis, centres in box.centres().items():
        record.add(axis, (axis,), centres, **axis_attrs(box, axis))
    if box.radial:
        meaning = "volume of the cell" + " at t = 0" * (box.growth is not None)
        record.add("volume", box.dims, box.volumes(), long_name=meaning, units="1")


def size_attrs(name: str) -> dict[str, Any]:
    """For one of `growth_names`."""
    return dict(GROWTH) if name == "growth" else {"long_name": f"side {name}", "units": "1"}


def field_attrs(box: Region) -> dict[str, Any]:
    if not isinstance(box, Box):
        return dict(ugrid.FIELD_ATTRS)
    return {"coordinates": " ".join(names)} if (names := extra_names(box)) else {}


def sizes_at(model: Model, box: Region, t: float) -> list[np.ndarray]:
    """The values of `growth_names` in one frame."""
    if (growth := read_growth(model, box)) is None:
        return []
    return [np.array(growth_at(model, growth, t) * side) for side in (1, *box.size)]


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
    add_axes(record, box)
    for name in growth_names(box):  # before the species, as a Zarr frame is whole with the last one
        record.add(name, ("time",), np.empty(0), **size_attrs(name))
    for name in model.species:
        meaning = {"long_name": model.info.meanings[name]} if name in model.info.meanings else {}
        frames = np.empty((0, *box.shape), settings.precision)
        record.add(name, ("time", *box.dims), frames, **meaning, **field_attrs(box))
    for name in model.arrays:
        if name in habitat.series:
            record.add(f"{name}_time", (f"{name}_time",), habitat.series[name][0])
            record.add(name, (f"{name}_time", *box.dims), habitat.series[name][1])
        else:
            record.add(
                name,
                box.dims,
                habitat.fields[name],
                **field_attrs(box) if "node" in box.dims else {},
            )
    if habitat.mask is not None:
        record.add("mask", box.dims, habitat.mask.astype(np.int8))
    return record

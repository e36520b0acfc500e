"""What is on the screen as files. They go to the browser, and not to the server's disk."""

from __future__ import annotations

import hashlib
import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import Error
from ..model.parameters import is_array
from ..solve.running.template import empty_result, sizes_at
from ..space.labels import growth_names
from ..space.shapes.shape import Shape
from ..storage.outcome import Outcome, Reason
from ..storage.results import netcdf_bytes
from ..tomlfile import MAX_BYTES, dump_toml
from .live import Live

if TYPE_CHECKING:
    import xarray as xr

KINDS = ("run", "dataset", "figure", "movie")
Frames = Sequence[tuple[float, list[np.ndarray]]]


def dataset_of(live: Live, frames: Frames) -> xr.Dataset:
    """As a run from the first of the frames would give it."""
    times, model, solver = np.array([t for t, _ in frames]), live.model, live.solver()
    span = float(np.ptp(times)) or live.problem.settings.end
    settings = replace(
        live.problem.settings, end=span, save_every=span / max(len(times) - 1, 1), perturbation=0.0
    )
    initial = dict.fromkeys(model.species, "array")
    problem = replace(live.problem, model=model, settings=settings, initial=initial, at=None)
    record, mask = empty_result(problem, solver), problem.habitat.mask
    sizes = np.transpose([sizes_at(model, problem.box, t) for t in times])
    fields = (np.array([frame[i] for _, frame in frames]) for i in range(len(model.species)))
    columns = (times, *sizes, *(u if mask is None else np.where(mask, u, np.nan) for u in fields))
    for name, data in zip(
        ("time", *growth_names(problem.box), *model.species), columns, strict=True
    ):
        record.variables[name] = record.variables[name]._replace(data=data)
    stopped = Outcome(Reason.INTERRUPT)
    record.attrs |= {
        "status": stopped.status_text(),
        "stop_reason": stopped.reason_text(),
        "end": times[-1],
    }
    record.attrs |= {
        "method": solver.scheme.method,
        "stepper": solver.stepper,
        "steps": int(solver.clock.steps),
    }
    record.attrs["notes"] = "\n".join(dict.fromkeys(map(str, problem.notes)))
    return record.to_dataset()


def _run_file(live: Live, stem: str) -> dict[str, bytes]:
    """The fields stand in the file if they fit. If not, they go into a dataset beside it."""
    model, box, own = live.model, live.problem.box, live.model.to_dict()
    domain: dict[str, Any] = dict(box.recipe) if isinstance(box, Shape) else box.to_dict()
    if isinstance(box, Shape) and any(str(value) == "array" for value in domain.values()):
        raise Error(
            f"A run file cannot hold this {box.kind}. Save the dataset: rdpatterns run "
            "takes that too."
        )
    tables = {"title": live.file.title or None, **own, "box": domain, "run": live.run_table()}
    timed = "t" in live.solver().scheme.varying or box.growth is not None
    head = (
        f"# It starts from the fields at t = {live.t:.6g}{', but its own t starts at 0' * timed}.\n"
    )
    if not (model.arrays or is_array(box.mask)) and live.problem.frame_bytes < MAX_BYTES:
        rows = (
            f'"{name}" = {str(field.tolist()).replace(" ", "")}'
            for name, field in live.named().items()
        )
        if (
            len(text := "\n".join([head + dump_toml(tables), "[initial]", *rows, ""]).encode())
            < MAX_BYTES
        ):
            return {f"{stem}.toml": text}
    data = netcdf_bytes(dataset_of(live, [(live.t, live.fields)]))
    name = (
        f"{stem}-{hashlib.sha256(data).hexdigest()[:6]}.nc"  # a browser would rename a second one
    )
    own["parameters"] |= {key: {"file": name, "variable": key} for key in model.arrays}
    domain |= {"mask": {"file": name, "variable": "mask"}} if is_array(box.mask) else {}
    tables["run"] = live.run_table() | {"initial": name}
    text = f"{head}# Keep {name} beside it.\n{dump_toml(tables)}".encode()
    return {f"{stem}.toml": text, name: data}


def files(live: Live, kind: str, species: str, slices: dict[str, float] | None) -> dict[str, bytes]:
    """A movie has all frames that are remembered, and a dataset those since the last change."""
    stem, frames = re.sub(r"[^\w-]", "_", live.file.name)[:60] or "run", list(live.history)
    if kind == "run":
        return _run_file(live, stem)
    if kind == "dataset":
        return {f"{stem}.nc": netcdf_bytes(dataset_of(live, frames[-live.unchanged :]))}
    from ..plot.fields import plot_run
    from ..plot.movie import animate

    with tempfile.TemporaryDirectory() as folder:
        if kind == "figure":
            plot_run(
                dataset_of(live, frames[-1:]),
                path := Path(folder, f"{stem}.png"),
                species=species,
                slices=slices,
            )
        else:
            animate(
                dataset_of(live, frames),
                path := Path(folder, f"{stem}.mp4"),
                species=species,
                slices=slices,
            )
        return {path.name: path.read_bytes()}

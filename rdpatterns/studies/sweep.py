"""Many runs over combinations of parameters and seeds, as one Dataset."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import math
import os
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.equilibria import Nearest
from ..discretize.habitat import cell_values
from ..errors import Error, Notice, ResolutionWarning, notify, whole_number
from ..formulas.parser import constant
from ..model.model import Model, as_model
from ..model.parameters import is_array
from ..notes import collecting
from ..solve.machine import check_memory
from ..solve.options import OPTIONS, check_keywords
from ..solve.running.progress import progress_bar
from ..solve.running.template import add_axes, check_free, field_attrs, size_attrs
from ..solve.setup.initial import sources
from ..solve.setup.problem import Problem, pose
from ..space.boundary import AXES
from ..space.box import Box, Region, as_region
from ..storage import chunked
from ..storage.maps.arrays import read_array, read_columns
from ..storage.members import Member, MemberNote, Members, require_same
from ..storage.paths import PathLike, check_output, locked
from ..storage.record import Record, Variable, describe
from ..storage.results import SUFFIXES, open_result, save_netcdf
from .workers import SUMMARY, VERIFIED, Job, finished

if TYPE_CHECKING:
    import xarray as xr

MAX_MEMBERS = 1_000_000
_MOST_NOTES = 8
_MEMBER_OPTIONS = [name for name, option in OPTIONS.items() if option.in_sweeps]


class Rows(dict[str, Any]):
    """Values that are the rows of a table of members, and not axes to be combined."""


def check_count(count: float) -> None:
    if count > MAX_MEMBERS:
        raise Error(f"That is {count:,} members; the limit is {MAX_MEMBERS:,}. Vary fewer values.")


def _axes(model: Model, vary: Any) -> tuple[Model, dict[str, np.ndarray]]:
    """The model with each name free, and the values of each."""
    if not isinstance(vary, Mapping) or not vary:
        raise Error('vary needs names and their values, as in {"s": [1.75, 2, 3], "seed": [0, 1]}.')
    axes, listed = {}, isinstance(vary, Rows)
    columns = [
        given
        if isinstance(given, Sequence) and not isinstance(given, str)
        else np.ravel(np.asarray(given, object))
        for given in vary.values()
    ]
    check_count(len(columns[0]) if listed else math.prod(map(len, columns)))
    for key, values in zip(vary, columns, strict=True):
        if key == "seed" and key not in model.given:
            numbers = np.array([whole_number(value, "seed") for value in values])
        else:
            model, key = model.freeing(key)
            numbers = np.array([constant(value, f"vary.{key}") for value in values])
        if key in axes or not len(numbers) or (not listed and len(set(numbers)) < len(numbers)):
            raise Error(f"Give vary.{key} once, with at least one value, and none twice.")
        axes[key] = numbers
    _check_free(model.species, ("time", "member", *SUMMARY))
    _check_free(axes, ("time", "member", *SUMMARY, *AXES))
    return model, axes


def _check_free(names: Iterable[str], reserved: Iterable[str]) -> None:
    if taken := set(names) & set(reserved):
        raise Error(f"'{min(taken)}' is also a name in the sweep's result. Rename it in the model.")


def _description(problem: Problem, axes: Mapping[str, np.ndarray]) -> str:
    habitat, digest = problem.habitat, hashlib.sha256()
    given = [
        f
        for s, f in zip(problem.model.species, problem.fields, strict=True)
        if problem.initial.get(s) == "array"
    ]
    for array in (
        *habitat.fields.values(),
        *itertools.chain(*habitat.series.values()),
        *given,
        habitat.mask,
        *(() if isinstance(box := problem.box, Box) else box.measures(None, float).values()),
    ):
        digest.update(b"" if array is None else np.ascontiguousarray(array).tobytes())
    lines = [f"{name} = {values.tolist()}" for name, values in axes.items()]
    if problem.settings.verify:  # the run file does not say so, and members without it lack values
        lines.append("# with verify")
    return "\n".join(
        [problem.run_file(), "[vary]", *lines, f"# arrays: {digest.hexdigest()[:16]}\n"]
    )


def _in_memory(source: Any, name: str, box: Region) -> Any:
    """The values of a file, or of an array that may be backed by one. A formula stays as it is."""
    if not is_array(source):
        return source
    array = read_array(source, name) if isinstance(source, str | os.PathLike | Mapping) else source
    if "time" in getattr(array, "dims", ()):
        return array.compute()
    return cell_values(source, name, box, array)


def _job(problem: Problem, options: Mapping[str, Any]) -> Job:
    """With every file read, so that workers need no disk, and all members see the same values."""
    model, box, settings = problem.model, problem.box, problem.settings
    with collecting() as notes:
        arrays, initial = (
            {name: _in_memory(source, name, box) for name, source in given.items()}
            for given in (model.arrays, sources(model, options.get("initial")))
        )
        if isinstance(box, Box):
            box = box.replace(mask=_in_memory(box.mask, "mask", box))
    shared = {**options, "initial": initial, "end": settings.end, "seed": settings.seed}
    shared |= {"save_every": settings.save_every, "verify": settings.verify}
    if (at := options.get("at")) is not None:  # it moves with the parameters
        shared["at"] = Nearest(getattr(at, "state", at))
    model = model.with_parameters(**arrays)
    return Job(model, box, problem.times, settings.precision, shared, tuple(notes))


def _unread_fields(job: Job, folder: Members, count: int) -> dict[str, Any]:
    """Per species, a Dask array over the members. One task reads all the fields of a member."""
    array, delayed = chunked.require("dask.array"), chunked.require("dask").delayed
    reads = list(map(delayed(folder.fields), range(count)))
    return {
        name: array.stack([array.from_delayed(read[name], shape, real) for read in reads])
        for name, (shape, real) in job.frames.items()
    }


def _assembled(
    job: Job,
    record: Record,
    dims: dict[str, int],
    members: Members | dict[int, Member],
    lazily: bool,
) -> tuple[xr.Dataset, list[list[MemberNote]]]:
    """The sweep, and the notes of each member."""
    count = math.prod(dims.values())
    if lazily and isinstance(members, Members):
        fields = _unread_fields(job, members, count)
    else:
        fields = {k: np.empty((count, *shape), real) for k, (shape, real) in job.frames.items()}
    summaries, notes = [], []
    for i in range(count):
        member = members.read(i, not lazily) if isinstance(members, Members) else members[i]
        summaries.append(member.summary)
        notes.append(member.notes)
        for name, frames in member.fields.items():
            fields[name][i] = frames
    for key in job.blank_summary:
        values = np.array([summary[key] for summary in summaries])
        record.add(key, tuple(dims), values.reshape(*dims.values()))
    for name, data in fields.items():
        is_field = name in job.model.species
        record.variables[name] = Variable(
            (*dims, "time", *job.box.dims * is_field),
            data.reshape(*dims.values(), *data.shape[1:]),
            field_attrs(job.box) if is_field else size_attrs(name),
        )
    return record.to_dataset(), notes


def _save(dataset: xr.Dataset, path: Path) -> None:
    # The members are here. With a default Dask client, xarray would write through the cluster, and
    # ask it for a lock.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else contextlib.nullcontext():
        if path.suffix.lower() == ".nc":
            save_netcdf(dataset, path)
            return
        words = {k: v.astype(object) for k, v in dataset.items() if v.dtype.kind == "U"}
        with chunked.replacing_store(path) as fresh:
            dataset.assign(words).to_zarr(fresh, mode="w", consolidated=False)


def _tell_notes(notes: list[list[MemberNote]]) -> None:
    """Warn once of each kind of note that members have."""
    alike = defaultdict(list)
    for own in notes:
        for kind, note in {note.kind: note for note in own}.items():  # a member counts once
            alike[kind].append(note)
    for group in sorted(alike.values(), key=len, reverse=True)[:_MOST_NOTES]:
        category = ResolutionWarning if group[0].about_resolution else Notice
        example = ", as in the first" * (len(set(group)) > 1)
        notify(f"In {len(group)} of {len(notes)} members{example}: {group[0].text}", category)


def sweep(
    model: Model | str,
    box: Region | None = None,
    vary: Mapping[str, Any] | PathLike | None = None,
    end: float | str | None = None,
    *,
    out: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Simulate every combination of some parameters and seeds.

    Args:
        model, box, end, options: As for `simulate`. A box that is chosen serves all members.
            With `at`, each member takes its equilibrium that is nearest to those values.
        vary: The values of each parameter, and of "seed". Or a CSV file with a row of names and
            one row for each member.
        out: A .nc file or a .zarr store. Finished members are kept beside it until all are done,
            so the same call again runs only the missing ones.
        force: Whether to replace `out`, and to discard the members of an interrupted sweep.
        resume: Whether to return `out` if it is finished already.
        workers: How many members run at once. By default two for each core, if memory allows.
        client: A Dask client, or the address of a scheduler, to run the members on. Files are
            read and written here, and only the workers need the `device`.

    Returns:
        Each species with a dimension for each name in `vary`, then time and space. Per member:
        `status`, `notes`, the time `reached`, and in 2D the first species' `pattern`, `wavelength`
        and `amplitude`. With `verify`, also `chaotic`, and the `time_error` and `space_error` of
        the worst species. Frames that a member did not reach are NaN, except that the last frame
        of one that stopped early holds its state at that moment.
    """
    own = ["model", "box", "vary", "out", "force", "resume", "workers", "client", "progress"]
    check_keywords(options, [*_MEMBER_OPTIONS, *own])
    if (devices := whole_number(options.get("devices", 1), "devices", 1)) > 1:
        raise Error(
            f"devices = {devices} splits the grid of one run, and a sweep runs each member on one "
            "device. Set devices = 1. To run members side by side, use workers (--workers) or a "
            "Dask client (--scheduler)."
        )
    if isinstance(vary, str | os.PathLike):
        vary = Rows(read_columns(Path(vary)))
    workers = None if workers is None else whole_number(workers, "workers", 1)
    (model, axes), listed = _axes(as_model(model, uniform=False), vary), isinstance(vary, Rows)
    dims = (
        {"member": len(next(iter(axes.values())))}
        if listed
        else {k: len(v) for k, v in axes.items()}
    )
    count = math.prod(dims.values())
    with warnings.catch_warnings(action="ignore", category=Notice):  # the members tell their own
        problem = pose(model, box, end=end, runs_here=client is None, **options)
        job = _job(problem, options)
    _check_free([*model.species, *axes], VERIFIED if problem.settings.verify else ())
    check_free([*model.species, *model.arrays, *axes], problem.box)
    if box is None or not as_region(box).cells:
        notify(f"All members use the box {problem.box}, chosen for the model's own parameters.")
    size = count * len(problem.times) * problem.frame_bytes
    path = None if out is None else check_output(out, SUFFIXES, size=2 * size)
    if not (lazily := path is not None and path.suffix.lower() == ".zarr"):
        check_memory(
            2 * size, f"{count:,} members", "Save fewer frames, or write to a .zarr with out."
        )
    else:
        chunked.require("zarr"), chunked.require("dask")
    description = _description(problem, axes)
    record = Record(
        {
            **describe(model),
            "kind": "sweep",
            "title": problem.title or None,
            "run_file": problem.run_file(),
            "sweep": description,
            "at": None if options.get("at") is None else problem.at,
        }
    )
    for name, values in {**axes, "time": problem.times}.items():
        record.add(name, ("member",) if listed and name in axes else (name,), values)
    add_axes(record, problem.box)
    columns = [values.tolist() for values in axes.values()]
    rows = zip(*columns, strict=True) if listed else itertools.product(*columns)
    with contextlib.ExitStack() as stack:
        members: Any = {}
        if path:
            stack.enter_context(locked(path))
            if path.exists() and resume and not force:
                require_same(
                    (stored := open_result(path)).attrs.get("sweep", ""), description, path
                )
                return stored
            members = Members(
                check_output(path, SUFFIXES, force), description, fresh=force and not resume
            )
        waiting = {
            i: dict(zip(axes, row, strict=True)) for i, row in enumerate(rows) if i not in members
        }
        # Each member's warnings are in its notes.
        stack.enter_context(warnings.catch_warnings(action="ignore", category=Notice))
        report = stack.enter_context(progress_bar(count, progress, "members"))
        results = stack.enter_context(contextlib.closing(finished(job, waiting, client, workers)))  # type: ignore[type-var]
        for done, (index, member) in enumerate(results, count - len(waiting) + 1):
            members[index] = member
            report(done)
        dataset, notes = _assembled(job, record, dims, members, lazily)
        dataset = dataset.set_coords(list(axes))
        if path:
            _save(dataset, path)
            members.discard()
    _tell_notes(notes)
    return open_result(path) if path and lazily else dataset

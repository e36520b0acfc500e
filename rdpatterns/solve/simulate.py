"""Run a simulation, and keep its frames."""

from __future__ import annotations

import platform
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ..analysis.equilibria import Equilibrium
from ..errors import Error, ResolutionWarning, SimulationError, no_more_keywords, notify
from ..model.model import Model
from ..space.box import Box
from ..storage import netcdf
from ..storage.paths import PathLike, check_output
from ..storage.record import Record, describe
from .grid import resolution_warning
from .integrator import Integrator
from .problem import Problem, pose
from .progress import progress_bar

if TYPE_CHECKING:
    import xarray as xr


def _record(integrator: Integrator, frames: list[np.ndarray], count: int, status: str) -> Record:
    problem, clock = integrator.problem, integrator.clock
    model, box, settings = problem.model, problem.box, problem.settings.to_dict()
    del settings["save_at"]
    record = Record(
        {
            **describe(model),
            "title": problem.title or None,
            "run_file": problem.run_file(),
            "box": box.to_dict(),
            **settings,
            "device": integrator.device.device_kind,
            "status": status,
            "notes": "\n".join(problem.notes),
            "steps": int(clock.steps),
            "rejected_steps": int(clock.rejected),
            "evaluations": int(clock.evaluations),
            "jax_version": jax.__version__,
            "numpy_version": np.__version__,
            "python_version": platform.python_version(),
        }
    )
    record.add("time", ("time",), problem.times[:count])
    for axis, centres in box.centres().items():
        record.add(axis, (axis,), centres)
    for name, data in zip(model.species, frames, strict=True):
        meaning = {"long_name": model.info.meanings[name]} if name in model.info.meanings else {}
        record.add(name, ("time", *box.dims), data[:count], **meaning)
    return record


def _judge_resolution(problem: Problem, frames: list[np.ndarray]) -> None:
    model, last = problem.model, len(problem.times) - 1
    picks = sorted({0, (last + 1) // 2, last})
    rows = zip(model.species, frames, model.diffusivities, strict=True)
    diffusing = {name: [data[i] for i in picks] for name, data, spread in rows if spread}
    if warning := resolution_warning(diffusing, problem.box, problem.settings.method):
        problem.notes.append(warning)
        notify(warning, ResolutionWarning)


def solve(problem: Problem, path: Path | None, report: Callable[[float], None]) -> Record:
    """Make the frames of a problem. If it fails or is interrupted, those so far are still saved."""
    integrator = Integrator(problem)
    frames = [np.empty((len(problem.times), *f.shape), f.dtype) for f in problem.fields]
    count = 0

    def finish(status: str) -> Record:
        record = _record(integrator, frames, count, status)
        if path is not None:
            try:
                netcdf.write(record, path)
            except Error as error:
                message = f"{error} The frames are in this error's .run."
                raise SimulationError(message, record.to_dataset) from None
        return record

    try:
        for time in problem.times:
            fields = integrator.advance(time, report) if count else problem.fields
            for data, field in zip(frames, fields, strict=True):
                data[count] = field
            count += 1
    except SimulationError as error:
        kept = f"are saved in {path}" if path else "are in this error's .run"
        message = f"{error} The frames up to t = {problem.times[count - 1]:g} {kept}."
        raise SimulationError(message, finish(f"failed: {error}").to_dataset) from None
    except KeyboardInterrupt:
        finish("interrupted")
        raise
    del integrator.carry  # frees its memory for what follows
    _judge_resolution(problem, frames)
    return finish("complete")


def simulate(
    model: Model | str,
    box: Box | None = None,
    end: float | str | None = None,
    *,
    save_every: float | str | None = None,
    save_at: Sequence[float] | None = None,
    initial: Mapping[str, Any] | xr.Dataset | PathLike | None = None,
    at: Equilibrium | Mapping[str, float] | None = None,
    perturbation: float = 0.01,
    seed: int | None = 0,
    method: str = "auto",
    stepper: str = "auto",
    rtol: float | None = None,
    dt: float | None = None,
    precision: str = "float64",
    device: str = "auto",
    title: str = "",
    out: PathLike | None = None,
    force: bool = False,
    progress: bool = False,
    **unknown: object,
) -> xr.Dataset:
    """Solve a reaction-diffusion model from t = 0 to `end`.

    Args:
        model: The model, or the name of one in the catalogue.
        box: The domain and its cells. By default they are chosen from the dispersion relation.
        end: The last time. Required.
        save_every: The time between frames. By default there are 21, or fewer on a large grid.
        save_at: The times of the frames, in place of `save_every`. 0 and `end` are always saved.
        initial: For each species a number, an array with the axes (z, y, x), or a formula in
            the coordinates, Lx, Ly, Lz, the parameters, u_eq (the equilibrium value of u) and
            noise (uniform between -1 and 1, per cell). Or an earlier run, or its file, to start
            from its last frame. A species left out starts at its equilibrium plus noise.
        at: The equilibrium meant by all that, if there are several.
        perturbation: The amplitude of the default noise, relative to the equilibrium.
        seed: The seed of the noise. With None, one is drawn and stored in the result.
        method: "spectral" or "finite-difference". "auto" takes the best that applies.
        stepper: "adams", "etdrk4", "rkc" or "euler". "auto" takes the best that applies.
        rtol: The error allowed per step, relative to the part of the state that varies.
            The default is 1e-4.
        dt: A fixed step, in place of `rtol`. It is shortened to divide the time between frames.
        precision: "float64" or "float32".
        device: "cpu", "gpu", or "gpu:1" for one of several. "auto" takes a GPU if JAX has one.
        title: A heading for figures and movies.
        out: A NetCDF file to write.
        force: Whether `out` may replace a file that exists.
        progress: Whether to show a progress bar on standard error.

    Returns:
        One variable per species, with the dimensions (time, z, y, x).

    Raises:
        SimulationError: If the solution blows up. The frames so far are in its `run`, and in `out`.
    """
    no_more_keywords(unknown, simulate)
    problem = pose(
        model,
        box,
        initial,
        at,
        str(title),
        device,
        end=end,
        save_every=save_every,
        save_at=save_at,
        method=method,
        stepper=stepper,
        rtol=rtol,
        dt=dt,
        precision=precision,
        seed=seed,
        perturbation=perturbation,
    )
    path = None if out is None else check_output(out, netcdf.SUFFIXES, force, problem.result_bytes)
    with progress_bar(problem.settings.end, progress) as report:
        return solve(problem, path, report).to_dataset()

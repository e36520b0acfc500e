"""`simulate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..analysis.equilibria import Equilibrium
from ..errors import no_more_keywords
from ..model.model import Model
from ..space.box import Box
from ..storage.paths import PathLike
from .running.progress import progress_bar
from .running.run import prepare

if TYPE_CHECKING:
    import xarray as xr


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
    stop: str | Sequence[str] | Mapping[str, float | bool] | None = None,
    device: str = "auto",
    devices: int = 1,
    verify: bool = False,
    title: str = "",
    out: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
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
        initial: For each species a number, an array with the axes (z, y, x), a file, or a formula
            in the coordinates, Lx, Ly, Lz, the parameters, u_eq (the equilibrium value of u) and
            noise (uniform between -1 and 1, per cell). Or an earlier run, or its file, to start
            from its last frame. A species left out starts at its equilibrium plus noise.
        at: The equilibrium meant by all that, if there are several.
        perturbation: The amplitude of the default noise, relative to the equilibrium.
        seed: The seed of the noise. With None, one is drawn and stored in the result.
        method: "spectral" or "finite-difference". "auto" takes the best that applies.
        stepper: "adams", "etdrk4", "rock4", "rkc", "rosenbrock" or "euler". "auto" takes the best
            that applies.
        rtol: The error allowed per step, relative to the part of the state that varies.
            The default is 1e-4.
        dt: A fixed step, in place of `rtol`. It is shortened to divide the time between frames.
        precision: "float64" or "float32".
        stop: When to end early: "steady", "extinction", or a dict of those and "wall_time" with
            their thresholds. The result's `stop_reason` says which applied.
        device: "cpu", "gpu", or "gpu:1" for one of several. "auto" takes a GPU if JAX has one.
        devices: How many devices to split the grid over.
        verify: Whether to repeat the run with a tighter tolerance and on a finer grid, and report
            its time error and space error, in a note and in the attribute `verification`.
        title: A heading for figures and movies.
        out: A .nc file or a .zarr store, to which the frames are written as they come.
        force: Whether `out` may replace a file that exists.
        resume: Whether to go on with the run in `out`, or to extend it to a later `end`.
        progress: Whether to show a progress bar on standard error.

    Returns:
        One variable per species, with the dimensions (time, z, y, x).

    Raises:
        SimulationError: If the solution blows up. The frames so far are in its `run`, and in `out`.
    """
    options = {
        name: value for name, value in locals().items() if name not in ("progress", "unknown")
    }
    no_more_keywords(unknown, simulate)
    with prepare(**options) as run, progress_bar(run.problem.settings.end, progress) as report:
        return run.execute(report)[0]()

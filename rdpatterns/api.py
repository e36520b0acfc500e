"""The public functions that first compute, with `studies`, and then draw, with `plot`.

Each imports its own two halves: an atlas needs no solver and no typesetting.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import Error
from .model.model import Model
from .storage.paths import PathLike, check_output, replacing
from .storage.results import SUFFIXES, open_result
from .studies.runfile import RunFile, load_run, stored_run

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def plot_atlas(
    sweep: xr.Dataset,
    path: PathLike | None = None,
    *,
    species: str | None = None,
    predicted: xr.DataArray | bool | None = None,
    cmap: str = "viridis",
    view: tuple[float, float] | None = None,
    raw: bool = False,
) -> Figure:
    """Draw the last frame of each member, and save the figure if there is a `path`.

    The first two dimensions of the sweep are the axes, and any others are at their first value.
    The rows of a table stand side by side. In 1D a thumbnail shows space across and time up, and
    in 3D the middle of z. A mesh or a network has its true shape.

    Args:
        species: The one to show. By default the first.
        predicted: True, to print what `predict_pattern` gives beside the observed pattern. Or a
            label of your own for each member.
        view: For a surface in 3D, the elevation and the azimuth in degrees.
        raw: Whether to show a box's cells as they are, without interpolation.
    """
    from .plot.atlas import draw_atlas
    from .studies.atlas import atlas_of

    return draw_atlas(atlas_of(sweep, species, predicted), path, cmap=cmap, view=view, raw=raw)


def report(
    source: RunFile | Model | xr.Dataset | PathLike, path: PathLike, *, progress: bool = False
) -> Path:
    """Write the page for a model, a run file, a preset or a result, and return its path.

    A run file or a preset is simulated first.
    """
    from .plot.report import page
    from .studies.findings import gather

    target = check_output(path, (".html", ".htm"))
    if isinstance(source, str | os.PathLike):
        if Path(source).suffix.lower() in SUFFIXES:
            with open_result(source) as stored:
                return report(stored, target)
        source = load_run(source)
    if isinstance(source, Model):
        source = RunFile(source, name=target.stem)
    if isinstance(source, RunFile):
        findings = gather(source, None, progress)
    elif "stop_reason" in getattr(source, "attrs", ()) and source.sizes.get("time"):
        findings = gather(replace(stored_run(source), name=target.stem), source)
    else:
        raise Error("A report is made of a model, a run file, a preset, or the result of one run.")
    with replacing(target) as temporary:
        temporary.write_text(page(findings), "utf-8")
    return target

"""`rdpatterns plot` and `rdpatterns animate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from .common import Output, wrote

Result = Annotated[Path, Parameter(help="The dataset of a run.")]
Species = Annotated[list[str] | None, Parameter(help="A species to show. Repeatable.")]
Slices = Annotated[str | None, Parameter(help="In 3D, where to cut, as in z=2.5.")]
Colours = Annotated[str, Parameter(help="A matplotlib colour map.")]


def _view(species: list[str] | None, slices: str | None, cmap: str) -> dict[str, Any]:
    from ..model.assignments import read_state

    names = [name.strip() for item in species or () for name in item.split(",")]
    return {"species": names, "slices": read_state(slices) if slices else None, "cmap": cmap}


def plot(
    result: Result,
    /,
    *,
    out: Output = None,
    time: Annotated[str | None, Parameter(help="Show the frame nearest to this time.")] = None,
    species: Species = None,
    slices: Slices = None,
    cmap: Colours = "viridis",
) -> None:
    """Draw a stored run: a snapshot, a space-time plot in 1D, or slices in 3D."""
    from ..storage.results import open_result

    with open_result(result) as run:
        out = out or result.with_suffix(".png")
        options = {} if "kind" in run.attrs else {"time": time, **_view(species, slices, cmap)}
        run.rd.plot(out, **options)
    wrote(out)


def animate(
    result: Result,
    /,
    *,
    out: Output = None,
    fps: Annotated[str | None, Parameter(help="Frames per second.")] = None,
    species: Species = None,
    slices: Slices = None,
    cmap: Colours = "viridis",
) -> None:
    """Make an MP4 or GIF movie of a stored run."""
    from ..storage.results import open_result

    with open_result(result) as run:
        out = out or result.with_suffix(".mp4")
        wrote(run.rd.animate(out, fps=fps, **_view(species, slices, cmap)))

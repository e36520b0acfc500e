"""`rdpatterns plot`, `rdpatterns animate` and `rdpatterns export`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from .common import Output, View, read_view, wrote

Result = Annotated[Path, Parameter(help="The dataset of a run.")]
Species = Annotated[list[str] | None, Parameter(help="A species or a formula of them. Repeatable.")]
Slices = Annotated[str | None, Parameter(help="In 3D, where to cut, as in z=2.5.")]
Raw = Annotated[bool, Parameter(help="Show the cells as they are, without interpolation.")]
Colours = Annotated[str, Parameter(help="A matplotlib colour map.")]


def _shown(species: list[str] | None, slices: str | None, cmap: str, raw: bool) -> dict[str, Any]:
    from ..model.assignments import read_state

    parts = (re.split(r",(?![^(]*\))", item) for item in species or ())  # not those of max(u, v)
    names = [name.strip() for part in parts for name in part]
    return {
        "species": names,
        "slices": read_state(slices) if slices else None,
        "cmap": cmap,
        "raw": raw,
    }


def plot(
    result: Result,
    /,
    *,
    out: Output = None,
    time: Annotated[str | None, Parameter(help="Show the frame nearest to this time.")] = None,
    species: Species = None,
    slices: Slices = None,
    cmap: Colours = "viridis",
    view: View = None,
    raw: Raw = False,
) -> None:
    """Draw a stored run: a snapshot, a space-time plot in 1D, or slices in 3D."""
    from ..storage.results import open_result

    with open_result(result) as run:
        out = out or result.with_suffix(".png")
        options: dict[str, Any] = (
            {} if "kind" in run.attrs else {"time": time, **_shown(species, slices, cmap, raw)}
        )
        if run.attrs.get("kind", "sweep") == "sweep":
            options |= {"view": read_view(view), "raw": raw}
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
    view: View = None,
    raw: Raw = False,
) -> None:
    """Make an MP4 or GIF movie of a stored run."""
    from ..storage.results import open_result

    with open_result(result) as run:
        out = out or result.with_suffix(".mp4")
        wrote(
            run.rd.animate(out, fps=fps, view=read_view(view), **_shown(species, slices, cmap, raw))
        )


def export(
    result: Result,
    file: Annotated[Path, Parameter(help="A .pvd for all frames, or a .vtu for one.")],
    /,
    *,
    time: Annotated[str | None, Parameter(help="Take only the frame nearest to this time.")] = None,
) -> None:
    """Write a stored run for ParaView. The frames of a .pvd go beside it, as .vtu files."""
    from ..storage.results import open_result

    with open_result(result) as run:
        wrote(run.rd.export(file, time=time))

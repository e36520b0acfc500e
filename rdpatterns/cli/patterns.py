"""`rdpatterns steady`, `branches`, `balloon` and `front`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ..display import Table, show
from ..errors import Error
from .common import (
    Assignments,
    Force,
    Json,
    Output,
    Plot,
    Source,
    dataset_and_figure,
    load,
    numbered,
    print_json,
    read_ranges,
    save,
    wrote,
)

if TYPE_CHECKING:
    from ..studies.runfile import RunFile

Initial = Annotated[Path | None, Parameter(help="A run whose last frame is the guess.")]
Range = Annotated[str | None, Parameter(help="A parameter and its range, as in s=1:4.")]


def _range(text: str | None) -> dict[str, str]:
    return (
        dict(zip(("parameter", "span"), read_ranges([text]).popitem(), strict=True)) if text else {}
    )


def _guess(file: RunFile, initial: Path | None) -> dict[str, Any]:
    """A stored result stands for its own last frame."""
    from ..storage.results import SUFFIXES

    stored = Path(file.source).suffix.lower() in SUFFIXES
    return {"initial": initial or file.source} if initial or stored else {}


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _show(result: Any, json: bool, plot: Path | None) -> None:
    print_json(result) if json else print(result)
    if plot:
        result.plot(plot)
        wrote(plot, json)


def steady(
    source: Source,
    /,
    *,
    assignments: Assignments = None,
    initial: Initial = None,
    eigenvalues: Annotated[int | None, Parameter(help="How many to give.")] = None,
    plot: Plot = None,
    out: Output = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Find the steady pattern near a run's last frame or a run file's initial state."""
    file, (out, plot) = load(source, assignments), dataset_and_figure(out, plot, force)
    _show(
        result := file.steady_pattern(**_guess(file, initial), **_given(eigenvalues=eigenvalues)),
        json,
        plot,
    )
    save(result.to_dataset(), out, json)


def branches(
    source: Source,
    span: Range = None,
    /,
    *,
    assignments: Assignments = None,
    initial: Initial = None,
    depth: Annotated[
        int | None, Parameter(help="How many times in a row to switch branches.")
    ] = None,
    branches: Annotated[int | None, Parameter(help="The most branches to follow.")] = None,
    plot: Plot = None,
    out: Output = None,
    resume: Annotated[bool, Parameter(help="Go on with the diagram in --out.")] = False,
    force: Force = False,
    json: Json = False,
) -> int:
    """Follow steady patterns through a parameter, and draw their diagram."""
    file, (out, plot) = load(source, assignments), dataset_and_figure(out, plot, force or resume)
    if not (out or resume):  # so that an interrupt loses nothing
        out = next(path for path in numbered(f"{file.name}-branches", ".nc") if not path.exists())
    options = _range(span) | _guess(file, initial) | _given(depth=depth, branches=branches)
    result = file.continue_patterns(
        **options, out=out, force=force, resume=resume, progress=not json
    )
    _show(result, json, plot or Path(f"{file.name}-branches.png"))
    wrote(out, json)
    if result.interrupted:
        print(f"To go on, add: -o {out} --resume", file=sys.stderr)
    return 130 * result.interrupted


def balloon(
    source: Source,
    span: Annotated[
        str | None, Parameter(help="A range or values, as in a=1:3 or a=[1,1.5].")
    ] = None,
    /,
    *,
    assignments: Assignments = None,
    zigzag: Annotated[
        bool | None, Parameter(help="Treat the pattern as stripes in the plane.")
    ] = None,
    plot: Plot = None,
    out: Output = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Find the wavenumbers at which periodic patterns are stable."""
    from ..model.assignments import read_list

    file, (out, plot) = load(source, assignments), dataset_and_figure(out, plot, force)
    options: dict[str, Any] = _range(span) | _given(zigzag=zigzag)
    if span:
        listed = ":" not in options["span"]
        options |= (
            {"span": None, "values": read_list(options["span"])} if listed else {"values": None}
        )
    result = file.busse_balloon(**options)
    columns = {
        key: result[key].values.tolist()
        for key in (result.attrs["parameter"], "k_min", "k_max", "at_min", "at_max")
    }
    rows = [
        [show(cell, 6).replace("nan", "none") for cell in row]
        for row in zip(*columns.values(), strict=True)
    ]
    print_json(columns) if json else print(Table(list(columns), rows).text())
    result.rd.plot(plot := plot or Path(f"{file.name}-balloon.png"))
    wrote(plot, json)
    save(result, out, json)


def front(
    source: Source,
    /,
    *,
    left: Annotated[str | None, Parameter(help="The state on the left, as in u=1,v=0.")] = None,
    right: Annotated[str | None, Parameter(help="The state on the right.")] = None,
    follow: Range = None,
    assignments: Assignments = None,
    plot: Plot = None,
    out: Output = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Find the speed and the kind of the front between two uniform states."""
    from ..model.assignments import read_state

    file, (out, plot) = load(source, assignments), dataset_and_figure(out, plot, force)
    if "" in (left, right):
        raise Error("A state needs values, as in --left u=1,v=0.")
    result: Any = file.front(
        **_given(left=left and read_state(left), right=right and read_state(right))
    )
    _show(result := result.follow(**_range(follow)) if follow else result, json, plot)
    save(result.to_dataset(), out, json)

"""`rdpatterns sweep`, `rdpatterns measure` and `rdpatterns report`."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from ..display import Table, show
from ..errors import Error, pick_species
from .common import (
    Assignments,
    Force,
    Json,
    Output,
    Plot,
    Source,
    check_outputs,
    load,
    numbered,
    print_json,
    read_ranges,
    wrote,
)


def _values(name: str, text: str) -> Any:
    """From 1.75,2,3 or, with decimal commas, 1,75;2;3; or from start:stop:count."""
    import numpy as np

    from ..errors import whole_number
    from ..formulas.parser import constant
    from ..studies.sweep import check_count

    if text.count(":") != 2:
        if ":" in text:
            raise Error(f"Write {name}=start:stop:count, or a list such as {name}=1.75,2,3.")
        if ";" not in text and re.search(r"\d,0\d", text):
            raise Error(
                f"In {name}={text}, a comma separates values. Write decimal points, or put "
                "semicolons between the values."
            )
        return [
            part for part in text.strip("[]").split(";" if ";" in text else ",") if part.strip()
        ]
    start, stop, count = text.split(":")
    check_count(size := whole_number(count, f"The count of {name}", 1))
    return [
        float(f"{x:.12g}") for x in np.linspace(constant(start, name), constant(stop, name), size)
    ]


def sweep(
    source: Source,
    /,
    *vary: Annotated[str, Parameter(help="s=1.75,2,3 or q=0.3:0.4:5 or seed=0,1; or a CSV file.")],
    assignments: Assignments = None,
    out: Output = None,
    plot: Plot = None,
    species: Annotated[str | None, Parameter(help="The one to draw; by default the first.")] = None,
    predict: Annotated[
        bool, Parameter(help="Label the atlas with predicted patterns too.")
    ] = False,
    workers: Annotated[int | None, Parameter(help="How many members run at once.")] = None,
    scheduler: Annotated[str | None, Parameter(help="The address of a Dask scheduler.")] = None,
    resume: Annotated[bool, Parameter(help="Accept an output that is finished already.")] = False,
    force: Force = False,
    json: Json = False,
) -> int:
    """Simulate combinations of parameters and seeds, and draw the atlas. Run it again to resume."""
    from ..patterns.surface import NO_LATTICE
    from ..space.shapes.network import Network
    from ..studies.workers import VERIFIED

    file = load(source, assignments)
    species = pick_species(species, file.model.species)
    listed = len(vary) == 1 and "=" not in vary[0] and "." in vary[0]
    axes = vary[0] if listed else {k: _values(k, v) for k, v in read_ranges(list(vary)).items()}
    out = out or Path(f"{file.name}-sweep.nc")
    if predict and isinstance(file.box, Network):
        raise Error(NO_LATTICE)
    check_outputs(plot := plot or out.with_suffix(".png"), None, force)
    options = {"out": out, "force": force, "resume": resume, "workers": workers}
    try:
        result = file.sweep(axes or file.vary, client=scheduler, progress=True, **options)
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on with the missing members.", file=sys.stderr)
        return 130
    errors = [name for name in VERIFIED if name in result.data_vars.keys() - file.model.species]
    summary = result[["status", "pattern", "wavelength", "amplitude", *errors, "notes"]]
    summary = summary.drop_vars("mesh") if "node" in result.dims else summary
    frame = summary.to_dataframe().reset_index()
    frame = frame[list(dict.fromkeys([*summary["status"].dims, *summary.coords, *summary]))]
    if json:
        files = {"dataset": str(out), "figure": str(plot)}
        print_json({"members": frame.to_dict("records"), "files": files})
    else:
        shown = frame.drop(columns="notes")
        shown = shown.rename(columns={"pattern": f"pattern of {file.model.species[0]}"})
        print(Table(list(shown), [[show(cell, 5) for cell in row] for row in shown.values]).text())
    wrote(out, json)
    result.rd.plot(plot, species=species, predicted=predict)
    wrote(plot, json)
    return 0


def measure(
    result: Annotated[Path, Parameter(help="The dataset of a run in 2D or on a mesh.")],
    /,
    *,
    species: Annotated[str | None, Parameter(help="The one to measure; by default all.")] = None,
    json: Json = False,
) -> None:
    """Name the pattern of a stored run, with its wavelength, amplitude and behaviour in time."""
    import rdpatterns as rd

    with rd.open_result(result) as run:
        names = [species] if species else run.attrs.get("species", "").split() or [None]
        found = [rd.measure_pattern(run, name) for name in names]
    if json:
        print_json({pattern.species: pattern for pattern in found})
    else:
        print(*found, sep="\n\n")


def report(
    source: Source, /, *, out: Output = None, assignments: Assignments = None, force: Force = False
) -> None:
    """Write one HTML page about a run file, a preset or a result. It works offline.

    Without --out, the page is named after the source, with a number if that name is taken.
    """
    import rdpatterns as rd

    from ..storage.results import SUFFIXES

    stored = Path(source).suffix.lower() in SUFFIXES and not assignments
    names = numbered(Path(source).stem if Path(source).exists() else source, ".html")
    out = out or next(name for name in names if force or not name.exists())
    wrote(rd.report(source if stored else load(source, assignments), out, progress=True))

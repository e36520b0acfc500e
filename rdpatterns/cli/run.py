"""`rdpatterns run`."""

from __future__ import annotations

import itertools
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ..errors import Error, located
from .common import Assignments, Force, Json, Output, Source, load, print_json, wrote

if TYPE_CHECKING:
    from ..solve.problem import Problem


def _unused_name(stem: str) -> Path:
    names = (stem if n == 1 else f"{stem}-{n}" for n in itertools.count(1))
    taken = (".nc", ".png")
    return next(Path(f"{n}.nc") for n in names if not any(Path(n + s).exists() for s in taken))


def _verdict(problem: Problem, quiet: bool) -> Any:
    from ..analysis.dispersion import dispersion

    try:
        with warnings.catch_warnings(action="ignore"):  # its notes are printed with it
            relation = dispersion(problem.model, problem.at, problem.box)
    except Error as error:
        print(f"No Turing verdict: {error}", file=sys.stderr if quiet else sys.stdout)
        return None
    if not quiet:
        print(relation, flush=True)
    keys = ("verdict", "equilibrium", "bands", "fastest_k2", "max_growth")
    return {key: getattr(relation, key) for key in keys}


def run(
    source: Source,
    /,
    *,
    out: Output = None,
    assignments: Assignments = None,
    figure: Annotated[Path | None, Parameter(help="Draw the last frame to this file.")] = None,
    movie: Annotated[Path | None, Parameter(help="Write an MP4 or GIF movie.")] = None,
    device: Annotated[
        str | None, Parameter(help="cpu or gpu. By default a GPU if JAX has one.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> int:
    """Simulate a run file or a preset.

    Without --out, the dataset is named after the source, with a number if that name is taken.
    A figure is drawn beside it, unless --out is the only output asked for.
    """
    from ..solve.problem import pose
    from ..solve.progress import progress_bar
    from ..solve.simulate import solve
    from ..storage.netcdf import SUFFIXES
    from ..storage.paths import IMAGE_SUFFIXES, MOVIE_SUFFIXES, check_output

    file = load(source, assignments)
    options = {**file.options, **({"device": device} if device else {})}
    in_file = options.pop("out", None)
    named = out or in_file
    out = named or (Path(f"{file.name}.nc") if force else _unused_name(file.name))
    if figure is None and (movie or not named):
        figure = Path(out).with_suffix(".png")
    with located(file.source):
        problem = pose(file.model, file.box, title=file.title, **options)
    files = {"dataset": check_output(out, SUFFIXES, force, problem.result_bytes)}
    if figure:
        files["figure"] = check_output(figure, IMAGE_SUFFIXES)
    if movie:
        files["movie"] = check_output(movie, MOVIE_SUFFIXES)
    verdict = _verdict(problem, quiet=json)
    try:
        with progress_bar(problem.settings.end, True) as report:
            record = solve(problem, files["dataset"], report)
    except KeyboardInterrupt:
        print(f"Interrupted. The frames so far are in {files['dataset']}.", file=sys.stderr)
        return 130
    wrote(files["dataset"], json)
    if figure:
        record.to_dataset().rd.plot(files["figure"])
        wrote(files["figure"], json)
    if movie:
        wrote(record.to_dataset().rd.animate(files["movie"]), json)
    if json:
        keys = ("status", "method", "stepper", "steps", "notes")
        summary = {key: record.attrs[key] for key in keys}
        print_json({**(verdict or {}), **summary, "files": {k: str(v) for k, v in files.items()}})
    return 0

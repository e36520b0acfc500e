"""`rdpatterns run`."""

from __future__ import annotations

import contextlib
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ..errors import Error, located
from .common import Assignments, Force, Json, Output, Source, load, numbered, print_json, wrote

if TYPE_CHECKING:
    from ..solve.setup.problem import Problem


def _default_name(stem: str, fresh: bool, latest: bool) -> Path:
    """stem.nc, stem-2.nc, ...: the first that is free, or else the last that is taken."""
    names = numbered(stem, ".nc")
    chosen = next(names)
    while fresh and (chosen.exists() or chosen.with_suffix(".png").exists()):
        chosen = next(names)
    while latest and (following := next(names)).exists():
        chosen = following
    return chosen


def _verdict(problem: Problem, quiet: bool) -> Any:
    from ..solve.setup.middle import WHERE, Middle

    try:
        with warnings.catch_warnings(action="ignore"):  # its notes are printed with it
            relation = Middle(problem.model, problem.at, problem.box, problem.habitat).verdict()
            relation = relation.in_brief()
    except Error as error:
        print(f"No Turing verdict: {error}", file=sys.stderr if quiet else sys.stdout)
        return None
    if not quiet:
        where = f"For {WHERE}:\n"
        print(where * (not problem.model.uniform) + str(relation), flush=True)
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
    verify: Annotated[
        bool, Parameter(help="Repeat it more finely, and report its errors in time and space.")
    ] = False,
    force: Force = False,
    resume: Annotated[
        bool, Parameter(help="Go on with the run in the output, or extend it.")
    ] = False,
    json: Json = False,
) -> int:
    """Simulate a run file or a preset, or repeat a stored result.

    Without --out, the dataset is named after the source, with a number if that name is taken.
    A figure is drawn beside it, unless --out is the only output asked for.
    """
    from ..solve.running.progress import progress_bar
    from ..solve.running.run import prepare
    from ..storage.outcome import Reason
    from ..storage.paths import IMAGE_SUFFIXES, MOVIE_SUFFIXES, check_output
    from ..storage.results import SUFFIXES

    file = load(source, assignments)
    if file.vary:
        raise Error(f"{source} is a sweep. Repeat it with: rdpatterns sweep {source}")
    options = {**file.options, "title": file.title, **({"device": device} if device else {})}
    options |= {"verify": True} if verify else {}
    itself = Path(source) if resume and Path(source).suffix in SUFFIXES else None
    named = out or options.get("out") or itself
    options["out"] = out = Path(named or _default_name(file.name, not (force or resume), resume))
    if figure is None and (movie or not named):
        figure = out.with_suffix(".png")
    files = {"dataset": out}
    if figure:
        files["figure"] = check_output(figure, IMAGE_SUFFIXES)
    if movie:
        files["movie"] = check_output(movie, MOVIE_SUFFIXES)
    with contextlib.ExitStack() as stack:
        with located(file.source):
            job = stack.enter_context(
                prepare(file.model, file.box, force=force, resume=resume, **options)
            )
        verdict = _verdict(job.problem, quiet=json)
        try:
            with progress_bar(job.problem.settings.end, True) as report:
                finished = job.execute(report)
        except KeyboardInterrupt:
            print(
                f"Interrupted. The frames so far are in {out}. Add --resume to go on.",
                file=sys.stderr,
            )
            return 130
    dataset, outcome, summary = finished.dataset, finished.outcome, finished.summary
    if not json:
        early = "" if outcome.reason is Reason.END else f" Stopped early: {outcome.reason_text()}."
        print("Solved by {method} with {stepper}, in {steps:,} steps.".format(**summary) + early)
    wrote(out, json)
    if figure:
        dataset().rd.plot(files["figure"])
        wrote(files["figure"], json)
    if movie:
        wrote(dataset().rd.animate(files["movie"]), json)
    if json:
        print_json({**(verdict or {}), **summary, "files": {k: str(v) for k, v in files.items()}})
    return 0

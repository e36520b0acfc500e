"""Arguments and output that several commands share."""

from __future__ import annotations

import itertools
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ..display import jsonable
from ..errors import Error

if TYPE_CHECKING:
    from ..studies.runfile import RunFile

Source = Annotated[
    str, Parameter(help="A run file, a preset, a model of the catalogue, or a result.")
]
Assignments = Annotated[
    list[str] | None,
    Parameter(
        name="--set", help="Change a parameter or a key, as in s=3 or cells=256. Repeatable."
    ),
]
Json = Annotated[bool, Parameter(name="--json", help="Print the result as JSON.")]
Output = Annotated[Path | None, Parameter(name=["--out", "-o"], help="The file to write.")]
Force = Annotated[bool, Parameter(help="Replace files that exist.")]
View = Annotated[
    str | None,
    Parameter(
        help="For a surface in 3D, elevation and azimuth, as in 25,-60.", allow_leading_hyphen=True
    ),
]
Plot = Annotated[Path | None, Parameter(help="Also draw a figure, to this file.")]


def load(source: str, assignments: list[str] | None) -> RunFile:
    from ..studies.runfile import load_run

    return load_run(source).with_settings(assignments or ())


def read_ranges(texts: list[str]) -> dict[str, str]:
    """Names and ranges from texts such as s=1:3."""
    ranges: dict[str, str] = {}
    for name, sign, span in (text.partition("=") for text in texts):
        if name.strip() in ranges:
            raise Error(f"'{name}' is given twice. Give each name once.")
        if not sign:
            raise Error(f"Give '{name}' a range, as in {name}=1:3.")
        ranges[name.strip()] = span
    return ranges


def read_view(text: str | None) -> list[str] | None:
    return None if text is None else text.split(";" if ";" in text else ",")


def print_json(result: Any) -> None:
    print(json.dumps(jsonable(result), indent=2))


def wrote(path: object, beside_json: bool = False) -> None:
    print(f"Wrote {path}", file=sys.stderr if beside_json else sys.stdout, flush=True)


def numbered(stem: str, suffix: str) -> Iterator[Path]:
    """stem, stem-2, stem-3, ..."""
    return (Path(f"{stem}{f'-{n}' * (n > 1)}{suffix}") for n in itertools.count(1))


def check_outputs(plot: Path | None, out: Path | None, force: bool) -> None:
    """Refuse a figure or a dataset that cannot be written, before the work starts."""
    from ..storage.paths import IMAGE_SUFFIXES, check_output

    if plot:
        check_output(plot, IMAGE_SUFFIXES)
    if out:
        check_output(out, (".nc",), force)


def dataset_and_figure(
    out: Path | None, plot: Path | None, force: bool
) -> tuple[Path | None, Path | None]:
    """Their checked paths. --out may name either."""
    from ..storage.paths import IMAGE_SUFFIXES

    if out and not plot and out.suffix.lower() in IMAGE_SUFFIXES:
        out, plot = None, out
    check_outputs(plot, out, force)
    return out, plot


def save(dataset: Any, out: Path | None, beside_json: bool) -> None:
    from ..storage.results import save_netcdf

    if out:
        save_netcdf(dataset, out.expanduser())
        wrote(out, beside_json)

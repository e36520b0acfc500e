"""`rdpatterns models` and `rdpatterns new`."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..display import Table
from .common import Force, Json, print_json, wrote


def _describe(name: str, json: bool) -> None:
    from ..model.model import Model

    model = Model.named(name)
    info = model.info
    if json:
        print_json({**model.to_dict(), **vars(info), "latex": model.latex()})
        return
    rows = [
        [key, model.given.get(key), info.valid.get(key), info.meanings.get(key)]
        for key in (*model.species, *model.given)
    ]
    names = Table(["name", "value", "valid range", "meaning"], rows).text()
    parts = (info.description, repr(model), names, info.notes, f"Source: {info.citation}.")
    print(*filter(None, parts), sep="\n\n")


def models(
    name: Annotated[str | None, Parameter(help="A model to describe in full.")] = None,
    /,
    *,
    json: Json = False,
) -> None:
    """List the models of the catalogue, the presets and the claims, or describe one model."""
    from ..claims.files import claim_files
    from ..model import catalogue
    from ..studies.runfile import load_run, presets

    if name:
        _describe(name, json)
        return
    listing = {
        "models": {key: catalogue.load(key).info.description for key in catalogue.models()},
        "presets": {key: load_run(key).title for key in presets()},
    }
    if json:
        print_json({**listing, "claims": claim_files()})
    else:
        for heading, entries in listing.items():
            print(heading.capitalize(), Table([], list(entries.items())).text(), sep="\n")
        print(
            "Claims",
            textwrap.indent(
                textwrap.fill(" ".join(claim_files()), 90, break_on_hyphens=False), "  "
            ),
            sep="\n",
        )


def new(
    file: Annotated[Path, Parameter(help="The run file to write.")] = Path("model.toml"),
    /,
    *,
    preset: Annotated[str | None, Parameter(help="Start from a copy of this preset.")] = None,
    force: Force = False,
) -> None:
    """Write a commented run file to start from."""
    from ..storage.paths import check_output
    from ..studies.runfile import starting_text

    text = starting_text(preset)
    path = check_output(file if file.suffix else f"{file}.toml", (".toml",), force)
    path.write_text(
        text.replace("FILE.mp4", f"{path.stem}.mp4").replace("FILE", path.name), "utf-8"
    )
    wrote(path)

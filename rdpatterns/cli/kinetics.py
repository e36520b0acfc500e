"""`rdpatterns portrait` and `rdpatterns bifurcate`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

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
    print_json,
    read_ranges,
    save,
    wrote,
)

Texts = list[str] | None

if TYPE_CHECKING:
    from ..studies.runfile import RunFile


def _load(source: str, assignments: list[str] | None) -> RunFile:
    """With its kernels and integrals meant in its own box."""
    from ..analysis.waves.modes import on_box

    file = load(source, assignments)
    return replace(file, model=on_box(file.model, file.box))


def portrait(
    source: Source,
    /,
    *,
    assignments: Assignments = None,
    window: Annotated[Texts, Parameter(consume_multiple=True, help="Ranges: u=0:1 v=0:2.")] = None,
    start: Annotated[Texts, Parameter(help="Draw the orbit from u=0.5,v=0.2. Repeatable.")] = None,
    end: Annotated[str | None, Parameter(help="How long to follow the orbits.")] = None,
    basins: Annotated[bool, Parameter(help="Shade the basins of attraction.")] = False,
    disc: Annotated[bool, Parameter(help="Draw the Poincaré disc.")] = False,
    view: Annotated[str, Parameter(help="auto, projections or time.")] = "auto",
    species: Annotated[str | None, Parameter(help="The species to draw, as in S,L.")] = None,
    plot: Plot = None,
    out: Output = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Draw the phase portrait of the kinetics, and list its equilibria and cycles."""
    import rdpatterns as rd

    from ..model.assignments import read_state

    file = _load(source, assignments)
    out, plot = dataset_and_figure(out, plot, force)
    starts = [read_state(text) for text in start or ()]
    result = rd.phase_portrait(
        file.model, read_ranges(window or []), starts, end=end, basins=basins, disc=disc
    )
    print_json(result) if json else print(result)
    plot = plot or Path(f"{file.name}-portrait.png")
    result.plot(plot, view=view, species=species and [name.strip() for name in species.split(",")])
    wrote(plot, json)
    save(result.to_dataset(), out, json)


def bifurcate(
    source: Source,
    /,
    *ranges: Annotated[
        str, Parameter(help="One range, as in A=3:4, or two for curves in a plane.")
    ],
    assignments: Assignments = None,
    cycles: Annotated[bool, Parameter(help="Follow the cycles from each Hopf point.")] = False,
    connections: Annotated[
        bool, Parameter(help="Find connections of saddles in the plane.")
    ] = False,
    species: Annotated[str | None, Parameter(help="The species to draw.")] = None,
    plot: Plot = None,
    out: Output = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Follow equilibria and cycles through one parameter, or folds and Hopf points through two."""
    import rdpatterns as rd

    file, spans = _load(source, assignments), read_ranges(list(ranges))
    out, plot = dataset_and_figure(out, plot, force)
    if len(spans) not in (1, 2) or (len(spans) == 2 and (cycles or connections or species)):
        raise Error(
            "Give one range, as in A=3:4; or two, without --cycles, --connections and --species."
        )
    file.model.check_species([species] if species else [], "--species")
    more: dict[str, Any] = {}
    if len(spans) == 2:
        result: Any = rd.bifurcation_curves(file.model, spans)
    else:
        ((name, span),) = spans.items()
        result = rd.continue_equilibria(file.model, name, span, cycles=cycles)
        more = {"connections": rd.connections(file.model, name, span)} if connections else {}
    print_json({**result.to_dict(), **more}) if json else print(result, *more.values(), sep="\n\n")
    plot = plot or Path(f"{file.name}-diagram.png")
    result.plot(plot, **({"species": species} if species else {}))
    wrote(plot, json)
    save(result.to_dataset(), out, json)

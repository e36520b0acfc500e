"""`rdpatterns analyze`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ..display import Table
from ..errors import Error
from .common import (
    Assignments,
    Force,
    Json,
    Output,
    Plot,
    Source,
    check_outputs,
    load,
    print_json,
    read_ranges,
    save,
    wrote,
)

if TYPE_CHECKING:
    from ..studies.runfile import RunFile


def _map(
    file: RunFile,
    ranges: list[str],
    points: int | None,
    plot: Path | None,
    out: Path | None,
    json: bool,
) -> None:
    import numpy as np

    from ..analysis.linear.regime_map import regime_map
    from ..analysis.waves.modes import on_box

    model = on_box(file.model, file.box)
    regimes = regime_map(model, read_ranges(ranges), points, file.options.get("at"))
    names, counts = np.unique(regimes["verdict"], return_counts=True)
    shares = dict(zip(names.tolist(), counts / counts.sum(), strict=True))
    if json:
        print_json({"shares": shares})
    else:
        print(Table(["regime", "share"], [[k, f"{v:.1%}"] for k, v in shares.items()]).text())
    if plot:
        regimes.rd.plot(plot)
        wrote(plot, json)
    save(regimes, out, json)


def analyze(
    source: Source,
    /,
    *,
    assignments: Assignments = None,
    at: Annotated[str | None, Parameter(help="The equilibrium, as in u=0.7,v=0.4.")] = None,
    conditions: Annotated[bool, Parameter(help="Print the Turing conditions in symbols.")] = False,
    latex: Annotated[bool, Parameter(help="Print the equations and conditions as LaTeX.")] = False,
    onsets: Annotated[str | None, Parameter(help="Find thresholds along a range: s=1.5:2.")] = None,
    modes: Annotated[bool, Parameter(help="With --onsets: one for each mode of the box.")] = False,
    predict: Annotated[
        str | None, Parameter(help="Amplitude equations in a range: s=1.5:2.")
    ] = None,
    pattern: Annotated[bool, Parameter(help="Predict the pattern at these values.")] = False,
    plane: Annotated[
        list[str] | None,
        Parameter(name="--map", consume_multiple=True, help="Map the regimes: s=1:4 q=0:0.6."),
    ] = None,
    points: Annotated[
        int | None, Parameter(help="The map's points along each axis: 200, unless costly.")
    ] = None,
    plot: Plot = None,
    plot_modes: Annotated[
        Path | None, Parameter(help="Draw the fastest unstable modes of the box to this file.")
    ] = None,
    out: Output = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """List the equilibria, and say whether and where a pattern forms."""
    import rdpatterns as rd

    from ..analysis.steady import steady
    from ..analysis.waves.characteristic import beyond_diffusion
    from ..analysis.waves.modes import on_box

    file = load(source, [*(assignments or ()), *([f"run.at={at}"] if at else ())])
    model, where = on_box(file.model, file.box), file.options.get("at")
    if modes and not (onsets and file.box):
        raise Error("--modes needs --onsets and a box. Give one, as in --set box.size=10.")
    if plot_modes and (plane or not file.box):
        raise Error("--plot-modes needs a box, as in --set box.size=10, and no --map.")
    check_outputs(plot, out, force)
    check_outputs(plot_modes, None, force)
    if plane:
        _map(file, plane, points, plot, out, json)
        return
    found, relation, reason = rd.equilibria(model), None, ""
    try:
        with warnings.catch_warnings(action="ignore"):  # its notes are printed with it
            relation = rd.dispersion(model, where, file.box)
    except Error as error:
        if plot or plot_modes or out or where:
            raise
        reason = f"No Turing verdict: {error}"
    more: dict[str, Any] = {}
    if conditions or (latex and len(model.species) == 2 and not beyond_diffusion(model)):
        more["conditions"] = rd.turing_conditions(model, where)
    if latex:
        more["latex"] = "\n\n".join(part.latex() for part in (model, *more.values()))
    if onsets:
        box, levels = file.box if modes else None, where if steady(model).levels else None
        more["onsets"] = rd.onsets(model, *read_ranges([onsets]).popitem(), box=box, at=levels)
    if predict:
        more["amplitudes"] = rd.amplitude_equations(model, *read_ranges([predict]).popitem())
    if pattern:
        more["prediction"] = rd.predict_pattern(model, where)
    if json:
        verdict: dict[str, Any] = (
            relation.to_dict() if relation else {"verdict": None, "notes": [reason]}
        )
        if onsets:
            verdict["notes"] = [*verdict["notes"], *more["onsets"].notes]
            more["onsets"] = list(more["onsets"])
        print_json({"model": model, **found.to_dict(), **verdict, **more})
    else:
        print(model, found, relation or reason, *more.values(), sep="\n\n")
    if plot and relation:
        rd.plot_dispersion(relation, plot)
        wrote(plot, json)
    if plot_modes and relation:
        relation.plot_modes(plot_modes)
        wrote(plot_modes, json)
    if out and relation:
        save(relation.to_dataset(), out, json)

"""`rdpatterns analyze`."""

from __future__ import annotations

import warnings
from typing import Annotated

from cyclopts import Parameter

from ..errors import Error
from .common import Assignments, Json, Plot, Source, load, print_json, wrote


def analyze(
    source: Source,
    /,
    *,
    assignments: Assignments = None,
    at: Annotated[str | None, Parameter(help="The equilibrium, as in u=0.7,v=0.4.")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """List the equilibria, and say whether and where a pattern forms."""
    from ..analysis.dispersion import dispersion
    from ..analysis.equilibria import equilibria

    file = load(source, [*(assignments or ()), *([f"run.at={at}"] if at else ())])
    found, relation, reason = equilibria(file.model), None, ""
    try:
        with warnings.catch_warnings(action="ignore"):  # its notes are printed with it
            relation = dispersion(file.model, file.options.get("at"), file.box)
    except Error as error:
        if plot or "at" in file.options:
            raise
        reason = f"No Turing verdict: {error}"
    if json:
        verdict = relation.to_dict() if relation else {"verdict": None, "notes": [reason]}
        print_json({"model": file.model, **found.to_dict(), **verdict})
    else:
        print(file.model, found, relation or reason, sep="\n\n")
    if plot and relation:
        from ..plot.dispersion import plot_dispersion

        plot_dispersion(relation, plot)
        wrote(plot, json)

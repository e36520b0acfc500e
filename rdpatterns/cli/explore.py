"""`rdpatterns explore`."""

from __future__ import annotations

from typing import Annotated

from cyclopts import Parameter

from .common import Assignments, Source, load


def explore(
    source: Source,
    /,
    *,
    assignments: Assignments = None,
    port: Annotated[int, Parameter(help="The port on 127.0.0.1. 0 takes any that is free.")] = 0,
    no_browser: Annotated[bool, Parameter(help="Only print the address.")] = False,
) -> None:
    """Play with a model in the browser, until Ctrl-C. The first line of output is the address."""
    from ..explorer.launch import serve

    serve(load(source, assignments), port, not no_browser)

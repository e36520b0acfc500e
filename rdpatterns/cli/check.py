"""`rdpatterns check`."""

from __future__ import annotations

from typing import Annotated

from cyclopts import Parameter

from .common import Assignments, Json, print_json


def check(
    source: Annotated[str, Parameter(help="A claim file, or one that `models` lists.")],
    /,
    *,
    assignments: Assignments = None,
    point: Annotated[
        bool, Parameter(help="Check at the parameters' values, with no search.")
    ] = False,
    samples: Annotated[str | None, Parameter(help="How many sets of values to draw.")] = None,
    seed: Annotated[int | None, Parameter(help="The seed for drawing them.")] = None,
    simulate: Annotated[bool, Parameter(help="Also measure growth rates by simulation.")] = False,
    json: Json = False,
) -> None:
    """Check the claims in a file, and search for counterexamples."""
    from ..claims.check import check_claim
    from ..claims.files import load_claims

    claims = load_claims(source, assignments or (), point, samples=samples, seed=seed)
    results = (check_claim(claim, simulate=simulate) for claim in claims)
    if json:
        print_json(list(results) if len(claims) > 1 else next(results))
    else:
        for number, result in enumerate(results):
            print("\n" * bool(number) + str(result), flush=True)

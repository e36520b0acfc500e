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
    prove: Annotated[
        bool, Parameter(help="Seek a proof, if no sample refutes a claim.", negative="--no-prove")
    ] = True,
    budget: Annotated[str | None, Parameter(help="A factor on the prover's work.")] = None,
    unneeded: Annotated[
        bool, Parameter(help="Name the hypotheses that a proof can spare.")
    ] = False,
    smt: Annotated[
        str | None, Parameter(help="Write the proofs' problems to a .smt2 file.")
    ] = None,
    json: Json = False,
) -> None:
    """Prove the claims in a file, or find counterexamples."""
    from ..claims.check import SMT_SUFFIXES, check_claim, write_smt
    from ..claims.files import load_claims
    from ..storage.paths import check_output

    changes = {"samples": samples, "seed": seed, "budget": budget}
    claims = load_claims(source, assignments or (), point, **changes)
    if smt is not None:
        check_output(smt, SMT_SUFFIXES)
    results = []
    for number, claim in enumerate(claims):
        results.append(check_claim(claim, simulate=simulate, prove=prove, unneeded=unneeded))
        if not json:
            print("\n" * bool(number) + str(results[-1]), flush=True)
    if json:
        print_json(results if len(claims) > 1 else results[0])
    if smt is not None:
        write_smt(results, smt)

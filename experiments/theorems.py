"""Decide the claim files of the library, and write the tables of docs/theorems.md."""

import re
import time
from collections import Counter
from pathlib import Path

import rdpatterns as rd
from rdpatterns.display import Table

PAGE = Path(__file__).parents[1] / "docs" / "theorems.md"
SOURCES = {
    "allee": "Tunubalá Sánchez (2019)",
    "leslie-holling4": "Reyes Bahamón (2017)",
    "leslie-cooperation": "González-Olivares et al. (2021)",
    "leslie-generalist": "Tintinago-Ruiz et al. (2019)",
    "forest-fishery": "Ossa Bedoya (2016)",
}
STATUSES = ("proved", "refuted", "vacuous", "undecided")
EXTENTS = {"valid": "all valid values", "varied": "the signs of the ranges", "ranges": "the ranges"}


def remark(result: rd.ClaimResult) -> str:
    if result.counterexamples:
        return f"`{example}`" if (example := str(result.counterexamples[0])) else "at its values"
    if result.status != "undecided":
        return EXTENTS[result.proof.extent]
    if not result.searched:
        return "holds at its values" if result.tested else "untested at its values"
    why = "along orbits" if result.claim.follow else result.proof.obstacle.name.lower()
    return f"{why}; {result.tested:,} samples agree"


totals, sections = [], []
for stem, source in SOURCES.items():
    rows, counts, started = [], Counter(), time.perf_counter()
    for name in sorted(rd.claim_files(), key=lambda name: name.split("-")):
        for claim in rd.load_claims(name) if name.startswith(stem) else ():
            result = rd.check_claim(claim)
            counts.update(
                [
                    result.status,
                    "sampled"
                    * (
                        result.status == "undecided" and (bool(claim.follow) or not result.searched)
                    ),
                ]
            )
            status = "**refuted**" if result.counterexamples else result.status
            rows.append([name.removeprefix(f"{stem}-"), claim.title, status, remark(result)])
            print(name, *rows[-1][1:], flush=True)
    seconds = f"{time.perf_counter() - started:.0f}"
    print(f"{stem}: {dict(counts)}, {seconds} s", flush=True)
    totals.append([f"{source}, `{stem}`", *(counts[s] for s in (*STATUSES, "sampled"))])
    table = Table(["file", "claim", "outcome", "over what, where, or why not"], rows)
    sections.append(f"### `{stem}`\n\n{table.markdown()}\n")

header = ["source", *STATUSES, "of those, at one point or along orbits"]
text = PAGE.read_text("utf-8").split("## Every claim\n")[0]
text = re.sub(r"(\|.*\n)+", Table(header, totals).markdown() + "\n", text, count=1)
PAGE.write_text(f"{text}## Every claim\n\n" + "\n".join(sections), "utf-8")
print(f"Wrote {PAGE}")

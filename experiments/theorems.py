"""Check every claim file of the library, and write the table of docs/theorems.md."""

import time
from pathlib import Path

import rdpatterns as rd
from rdpatterns.display import Table

PAGE = Path(__file__).parents[1] / "docs" / "theorems.md"
HEADING = "## Results\n"

rows, slowest = [], 0.0
for name in sorted(rd.claim_files(), key=lambda name: name.split("-")):
    for claim in rd.load_claims(name):
        started = time.perf_counter()
        result = rd.check_claim(claim)
        slowest = max(slowest, time.perf_counter() - started)
        example = f"`{result.counterexamples[0]}`" if result.counterexamples else ""
        verdict = "**refuted**" if example else result.verdict
        counts = (f"{n:,}" for n in (result.samples, result.tested, result.violations))
        rows.append([claim.title, verdict, *counts, example])
        print(f"{claim.title}: {result.summary()}", flush=True)

header = ["claim", "verdict", "drawn", "met the hypotheses", "failed", "counterexample"]
introduction = PAGE.read_text("utf-8").split(HEADING)[0]
PAGE.write_text(f"{introduction}{HEADING}\n{Table(header, rows).markdown()}\n", "utf-8")
print(f"The slowest claim took {slowest:.1f} s. Wrote {PAGE}")

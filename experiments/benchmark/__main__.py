"""Run the benchmark, or the parts that are named, and print Markdown tables."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import jax

import rdpatterns as rd

from . import explorer, host, patterns, portfolio, scaling, shapes

MEASURES = scaling.MEASURES | shapes.MEASURES | patterns.MEASURES | explorer.MEASURES
PARTS = [*portfolio.ROWS, *MEASURES]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}")
parser.add_argument("--quick", action="store_true", help="the problems, each with its best peer")
parser.add_argument("--alone", action="store_true", help="the problems, without any peer")
parser.add_argument("--repeats", type=int, help="5, or 1 with --quick")
parser.add_argument("--plot", type=Path, default=Path("experiments/output/portfolio.png"))
parser.add_argument("--awake", action="store_true", help="keep idle cores from halting (Linux)")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"unknown part {unknown.pop()}")
parts = arguments.parts or (portfolio.ROWS if arguments.quick or arguments.alone else PARTS)
repeats = arguments.repeats or (1 if arguments.quick else 5)

os.environ["RDPATTERNS_CACHE"] = "off"
warnings.simplefilter("ignore", rd.Notice)
packages = ("rdpatterns", "jax", "exponax", "diffrax", "py-pde", "scipy", "scikit-sundae")
print(", ".join(f"{name} {version(name)}" for name in packages))
print(f"JAX device: {jax.devices()[0].device_kind}; {os.cpu_count()} cores")
with host.awake() if arguments.awake else contextlib.nullcontext():
    before, results = host.ticks(), {}
    for row in (portfolio.ROWS[part] for part in parts if part in portfolio.ROWS):
        if arguments.alone:
            print(portfolio.alone(row, repeats), flush=True)
            continue
        results[row.problem] = entries = portfolio.run(row, repeats, arguments.quick)
        times = ", ".join(f"{e.contestant.name} {e.seconds:.3g} s" for e in entries)
        print(f"{row.problem.name}: {times}", file=sys.stderr, flush=True)
    if results:
        print(
            f"\n{portfolio.summary(results).markdown()}\n\n{portfolio.others(results).markdown()}"
        )
        portfolio.draw(results, arguments.plot)
        print(f"\nWrote {arguments.plot}", flush=True)
    for title, measure in (MEASURES[part] for part in parts if part in MEASURES):
        print(f"\n### {title}\n\n{measure(repeats).markdown()}", flush=True)
    used, stolen = host.ticks() - before
    print(f"\nWithheld by the host: {stolen / max(used + stolen, 1):.0%}")

"""Run the benchmark, or the parts that are named, and print Markdown tables."""

from __future__ import annotations

import argparse
import contextlib
import os
import warnings
from importlib.metadata import version
from pathlib import Path

import jax

import rdpatterns as rd

from . import host, work_precision
from .races import RACES
from .scaling import MEASURES

PARTS = {**RACES, **MEASURES}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}, plot")
parser.add_argument("--repeats", type=int, default=5)
parser.add_argument("--plot", type=Path, default=Path("experiments/output/work-precision.png"))
parser.add_argument("--awake", action="store_true", help="keep idle cores from halting (Linux)")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - {*PARTS, "plot"}:
    parser.error(f"unknown part {unknown.pop()}")

os.environ["RDPATTERNS_CACHE"] = "off"  # so that a cold time includes compilation
warnings.simplefilter("ignore", rd.Notice)
packages = ("rdpatterns", "jax", "exponax", "diffrax", "py-pde", "numba")
print(", ".join(f"{name} {version(name)}" for name in packages))
print(f"JAX device: {jax.devices()[0].device_kind}; {os.cpu_count()} cores")
with host.awake() if arguments.awake else contextlib.nullcontext():
    for part in arguments.parts or [*PARTS, "plot"]:
        before = host.ticks()
        if part == "plot":
            work_precision.draw(arguments.plot, arguments.repeats)
            print(f"\nWrote {arguments.plot}")
        else:
            title, measure = PARTS[part]
            print(f"\n### {title}\n\n{measure(arguments.repeats).markdown()}")
        used, stolen = host.ticks() - before
        print(f"\nWithheld by the host: {stolen / max(used + stolen, 1):.0%}", flush=True)

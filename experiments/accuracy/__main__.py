"""Run the accuracy suite, or the problems that are named, and print a Markdown table."""

from __future__ import annotations

import argparse
import warnings

import rdpatterns as rd
from rdpatterns.display import Table

from .problems import PROBLEMS
from .reference import error_of

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of: {', '.join(PROBLEMS)}")
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(PROBLEMS):
    parser.error(f"unknown problem {unknown.pop()}")

warnings.simplefilter("ignore", rd.Notice)
rows, errors = [], {}
for name in arguments.names or PROBLEMS:
    for seed in arguments.seeds:
        run = (problem := PROBLEMS[name].seeded(seed)).run()
        errors[name, seed] = error = error_of(problem, run)
        solver = [run.attrs[key] for key in ("method", "stepper", "steps")]
        rows.append([name, seed, problem.kind, *solver, f"{error:.1e}"])
print(Table(["problem", "seed", "kind", "method", "stepper", "steps", "error"], rows).markdown())
name, seed = max(errors, key=errors.__getitem__)
print(f"\nThe worst error is {errors[name, seed]:.1e}, on {name} with seed {seed}.")

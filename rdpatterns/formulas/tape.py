"""Expressions as a list of operations on plain floats, for solvers that call them point by point.

It is some twenty times faster than walking the trees with NumPy scalars.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .expression import Expr, apply, evaluate, walk

_BINARY: dict[str, Callable[[float, float], float]] = {
    "add": operator.add,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": math.pow,
    "maximum": max,
    "minimum": min,
}


def _other(node: Expr, *args: float) -> float:
    with np.errstate(all="ignore"):
        return float(apply(node, args[: len(node.args)], {}))


def _gathered(node: Expr) -> list[Callable[[Any, Any], Any]]:
    """The steps of a function of many arguments. A step takes two, so they are collected first."""
    return [
        lambda a, b: (a, b),
        *[lambda some, b: (*some, b)] * (len(node.args) - 3),
        lambda some, b: _other(node, *some, b),
    ]


def taped(
    expressions: Sequence[Expr], variables: Sequence[str], values: Mapping[str, float]
) -> Callable[[Sequence[float]], list[float]]:
    """A function from the `variables` to the expressions. An undefined one is NaN or infinite."""
    nodes = walk(tuple(expressions))
    steady = [node for node in nodes if node.names.isdisjoint(variables)]
    place = {node: len(variables) + i for i, node in enumerate(steady)}
    place |= {n: variables.index(n.value) for n in nodes if n.op == "name" and n not in place}
    constants = [float(value) for value in evaluate(steady, values)]
    steps: list[tuple[Any, int, int]] = []
    for node in (node for node in nodes if node not in place):
        first, *others = (place[arg] for arg in node.args)
        function = _BINARY.get(node.op) or functools.partial(_other, node)
        function = (lambda a, _: -a) if node.op == "neg" else function
        many = node.op == "opaque" and len(others) > 1
        for i, second in enumerate(others or [first]):
            steps.append((_gathered(node)[i] if many else function, first, second))
            first = len(variables) + len(constants) + len(steps) - 1
        place[node] = first
    outputs = [place[expression] for expression in expressions]

    def run(point: Sequence[float]) -> list[float]:
        memory = [*point, *constants]
        for function, a, b in steps:
            try:
                memory.append(function(memory[a], memory[b]))
            except (ArithmeticError, ValueError):
                with np.errstate(all="ignore"):
                    careful = np.power if function is math.pow else np.divide
                    memory.append(float(careful(memory[a], memory[b])))
        return [memory[i] for i in outputs]

    return run

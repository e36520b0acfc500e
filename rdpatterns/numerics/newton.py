"""Newton's method for F(x) = 0 under linear constraints, with a dense or a sparse Jacobian."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .linear import Matrix, solve_bordered

#: x to F(x) and its Jacobian.
Equations = Callable[[np.ndarray], tuple[np.ndarray, Matrix]]


class Solution(NamedTuple):
    """`tangent` is how x moves with the right side of the last constraint; empty without one."""

    x: np.ndarray
    tangent: np.ndarray
    iterations: int


@dataclass(frozen=True)
class Newton:
    """An undamped Newton iteration, which gives up as soon as it stops contracting.

    Attributes:
        tolerance: It has converged once an update is this small.
        first_tolerance: The same for the first update, which shows no contraction yet.
        contraction: For each iteration allowed, the largest ratio of its update to the one before.
        norm: The size of an update. By default its largest entry, in the units of the unknowns.
        solver: Solves the linear systems, with the arguments of `solve_bordered`.
    """

    tolerance: float = 1e-9
    first_tolerance: float = 1e-12
    contraction: tuple[float, ...] = (0.6,) * 10
    norm: Callable[[np.ndarray], float] | None = None
    solver: Callable[[Matrix, np.ndarray, np.ndarray, np.ndarray], np.ndarray] = solve_bordered

    def solve(
        self,
        equations: Equations,
        guess: np.ndarray,
        units: np.ndarray,
        constraints: np.ndarray | None = None,
    ) -> Solution | None:
        """The x near `guess` with F(x) = 0 and constraints·(x - guess) = 0, or None.

        `units` holds the size of each unknown. `constraints` has a row for each unknown that is
        more than the equations.
        """
        border = np.empty((0, len(guess))) if constraints is None else constraints
        x, previous = guess, np.inf
        right = np.zeros((len(x), 2 if len(border) else 1))
        right[-1, 1:] = 1
        with np.errstate(all="ignore"):
            for iteration, ratio in enumerate(self.contraction, 1):
                residual, jacobian = equations(x)
                right[: len(residual), 0] = -residual
                solved = self.solver(jacobian, border, right, units)
                update = solved[:, 0]
                size = self.norm(update) if self.norm else abs(update / units).max()
                x = x + update
                if size < (self.tolerance if iteration > 1 else self.first_tolerance):
                    return Solution(x, solved[:, 1:].ravel(), iteration)
                if not size < ratio * previous:
                    return None
                previous = size
        return None

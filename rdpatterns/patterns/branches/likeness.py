"""Tell whether a state is one that has been found before, wherever it lies in the domain.

States are compared by the moments of their values, which a shift, a turn or a mirror keeps. In a
box, the size of their longest waves tells apart the same spikes at other distances.
"""

from __future__ import annotations

import weakref
from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar

from ...numerics.curves import Curve
from ..steady.problem import Stationary
from .nodes import Node, arc_between


class Likeness:
    def __init__(self, problem: Stationary, curve: Curve) -> None:
        self.problem, self.curve = problem, curve
        self.exact = all(motion.exact for motion in problem.motions)
        self._known = weakref.WeakKeyDictionary[Node, np.ndarray]()

    def _long_waves(self, rest: np.ndarray) -> np.ndarray:
        problem, layout = self.problem, self.problem.scheme.layout
        if layout.nodal or not self.exact:
            return np.empty(0)
        modes, k2 = rest.reshape(-1, *layout.shape) * np.sqrt(problem.shares), np.zeros(())
        periodic = {name for motion in problem.motions for name in motion.axes}
        for axis, (n, h) in enumerate(
            zip(layout.shape[::-1], problem.system.numbers["spacing"], strict=True)
        ):
            wraps = "xyz"[axis] in periodic
            modes = (fft.fft if wraps else fft.dct)(modes, axis=-1 - axis, norm="ortho")
            k2 = np.add.outer((fft.fftfreq(n, h) if wraps else np.arange(n) / (2 * n * h)) ** 2, k2)
        return np.linalg.norm(
            (modes / (1 + k2 * problem.extent**2 / 4)).reshape(len(rest), -1), axis=1
        )

    def moments(self, x: np.ndarray) -> np.ndarray:
        """Each is of first degree in the state, and so as sensitive as that is."""
        problem = self.problem
        values = problem.raw(x).reshape(len(problem.scales), -1) / problem.scales[:, None]
        mean = values @ (shares := problem.shares.ravel())
        squares = (rest := values - mean[:, None]) * rest
        spread = np.sqrt(squares @ shares) + 1e-12
        higher = squares * rest @ shares / spread**2, squares * squares @ shares / spread**3
        return np.concatenate(
            [mean, spread, *higher, self._long_waves(rest), [x[-1] / problem.unit]]
        )

    def of(self, node: Node) -> np.ndarray:
        if node not in self._known:
            self._known[node] = self.moments(node.x)
        return self._known[node]

    def gap(self, a: Node, b: Node) -> float:
        return float(np.linalg.norm(self.of(a) - self.of(b)))

    def same(self, a: Node, b: Node) -> bool:
        """For special points, which are known less sharply along the branch than across it."""
        close = abs(a.value - b.value) < (2e-5 if self.exact else 3e-3) * self.problem.unit
        return close and self.gap(a, b) < (3e-3 if self.exact else 3e-2)

    def lies_on(self, node: Node, nodes: Sequence[Node], moved: float) -> bool:
        """`moved` is its gap to the last branch point, beside which all branches are alike."""
        if len(nodes) < 2:
            return False
        wanted = self.of(node)
        allowed = 3e-3 * moved + 3e-6 if self.exact else 3e-2 * moved + 1e-3
        marks = np.array([self.of(other) for other in nodes])
        reach = np.linalg.norm(np.diff(marks, axis=0), axis=1)
        gaps = np.linalg.norm(marks - wanted, axis=1)
        for i in np.flatnonzero(gaps[:-1] + gaps[1:] < 1.3 * reach + 2 * allowed).tolist():
            for count, slack in ((2, 30), (3, 1)):
                arc = arc_between(self.curve, nodes[i], nodes[i + 1], count)
                best = minimize_scalar(
                    lambda s, arc=arc: ((self.moments(arc.at(s)[0]) - wanted) ** 2).sum(),
                    bounds=(-1.001, 1.001),
                    method="bounded",
                    options={"xatol": 1e-7},
                )
                if best.fun**0.5 < allowed:
                    return True
                if not best.fun**0.5 < slack * allowed:
                    break
        return False

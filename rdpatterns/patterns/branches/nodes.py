"""A branch while it is traced: its nodes, and the reasons why it may end."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...numerics.curves import Arc, Curve
from ...numerics.ends import End, Reason
from ..steady.stability import Spectrum

FOLD, BRANCH, HOPF = "fold", "branch", "hopf"


class Ending(Reason):
    OPEN = "interrupted"
    RANGE = "reaches the end of the range", True
    BORN = "leaves branch {}", True
    JOINS = "joins branch {}", True
    RETURNS = "ends on a more symmetric branch", True
    NEGATIVE = "{} turns negative", True
    UNBOUNDED = "the state grows without bound", True
    CONSTRAINT = "a constraint loses its solution"
    COARSE = "the pattern gets too sharp for the cells: use more"
    FAILED = (
        "Newton's method fails. It was tried on steps along the tangent that shrank to {:.0e} of "
        "the state's size, and on longer ones across the spot"
    )


@dataclass(eq=False)
class Node:
    """A solution x, and the unit tangent there.

    Attributes:
        eigenvalues: The leading ones that no symmetry makes zero.
        unstable: How many grow. At a special point, those that cross do not count.
        kind: FOLD, BRANCH or HOPF, for a special point.
        multiplicity: How many real eigenvalues, or complex pairs, cross there.
        turns: Whether the parameter turns back at a branch point, as on a side of a pitchfork.
        switched: Whether the branches that leave it have been looked for.
        spectrum: With its modes. It is kept only while the next steps need it.
    """

    x: np.ndarray
    tangent: np.ndarray
    eigenvalues: np.ndarray
    unstable: int
    kind: str = ""
    multiplicity: int = 0
    frequency: float = 0.0
    turns: bool = False
    switched: bool = False
    spectrum: Spectrum | None = None

    @classmethod
    def of(cls, x: np.ndarray, tangent: np.ndarray, spectrum: Spectrum) -> Node:
        return cls(x, tangent, spectrum.pairs.values, spectrum.unstable, spectrum=spectrum)

    @property
    def value(self) -> float:
        return float(self.x[-1])

    def growth(self, index: int) -> float:
        """The real part of an eigenvalue. The last known one stands for those beyond it."""
        return float(self.eigenvalues[min(index, len(self.eigenvalues) - 1)].real)


@dataclass(eq=False)
class Trace:
    """`depth` counts the switches that led to it. It grows at its last node."""

    nodes: list[Node]
    depth: int = 0
    ends: list[End] = field(default_factory=lambda: [End(Ending.OPEN)] * 2)

    def stable(self) -> np.ndarray:
        """Whether the stretch from each node to the next is."""
        counts = np.array([np.nan if node.kind else node.unstable for node in self.nodes])
        return np.fmax(counts[:-1], counts[1:]) == 0

    def reverse(self) -> None:
        nodes = [replace(node, tangent=-node.tangent) for node in reversed(self.nodes)]
        self.nodes, self.ends = nodes, self.ends[::-1]


def arc_between(curve: Curve, a: Node, b: Node, nodes: int = 3) -> Arc:
    return Arc(curve, a.x, b.x, nodes, (a.tangent, b.tangent))

"""Operators on the nodes of a mesh or a network, where the boundary's nodes lie on the walls."""

from __future__ import annotations

from collections.abc import Iterator

import jax.numpy as jnp

from ...errors import Error
from ...formulas.expression import ZERO, Expr
from ...formulas.pde.operators import nodes
from ...model.model import Model
from ...space.shapes.shape import Shape
from ...space.transform import Array
from ..terms.walls import AtWall
from .differences import Differences


def check_terms(model: Model, shape: Shape) -> None:
    """Refuse the terms that a shape cannot take."""
    transport, kind = model.transport, shape.kind
    terms = transport.general.terms if transport.general else ()
    if nodes(terms, "convolve"):
        raise Error(f"A {kind} cannot take convolve. Use mean or integral, or a box with a mask.")
    if any(a is not ZERO for row in transport.advection for a in row) and not shape.ndim:
        raise Error(
            "A network cannot take advection, or a derivative along an axis: it has no directions. "
            "For a drift, use directed links."
        )
    uneven = any(len(set(entry)) > 1 for row in transport.diffusion for entry in row)
    if uneven or (transport.axes > 1 and len(shape.axes) != shape.ndim):
        raise Error(
            f"A {kind} cannot take anisotropic diffusion, or a second derivative along one axis. "
            "Give one diffusivity, as in D*Δu."
        )
    if any(node.value is not None for node in nodes(terms, "flow", "partial")):
        raise Error(
            f"A {kind} cannot take this derivative along one axis. Write the equations with Δ, "
            "div, grad and dot"
            + ", and a drift as div((a, b)*u)." * bool(shape.ndim)
            + "." * (not shape.ndim)
        )


class Links(Differences):
    """A held node has its value, so no flux through a wall need be worked out for it."""

    def _across(self, axis: int, row: int | None) -> Iterator[AtWall]:
        return iter(())

    def _flow(self, node: Expr, row: int | None = None, sign: Array = 1) -> Array:
        """Within another operator, it meets the second condition of the walls."""
        result, (mobility, inner) = super()._flow(node, row, sign), node.args
        own = [j for j, name in enumerate(self.species) if name in inner.names]
        for at in self.walls if row is None and own else ():
            first, plain = at.conditions[own[0]], inner.op == "name"
            if plain and first.gradient is not None:
                result += at.gain(self.cells(mobility) * at.value(first.gradient))
            elif all(at.conditions[j].kind == "dirichlet" for j in own):
                stated = first.laplacian if plain and first.laplacian is not None else ZERO
                result = jnp.where(
                    at.wall.exposure, self.cells(mobility) * at.value(stated), result
                )
        return result

    def _dot(self, node: Expr) -> Array:
        """∇a·∇b = (Δ(ab) - aΔb - bΔa)/2."""
        (faces,), (a, b) = self.faces, map(self.cells, node.args)
        return -faces.gain(faces.gradient(a) * faces.gradient(b)) / 2

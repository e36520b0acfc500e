"""The system on cell values: fluxes between cells, walls, masks and positivity."""

from __future__ import annotations

import itertools

import jax.numpy as jnp
import numpy as np

from ..formulas.derivative import gradients
from ..formulas.expression import ZERO, Expr
from ..model.transport import on_axis
from ..space.boundary import AXES, Condition
from ..space.stencil import Faces, laplacian
from ..space.transform import Array
from .scheme import Scheme
from .system import ALL_TIMES, Fields, ModalSystem, Numbers, State, System, Window, total

_HELD = ("dirichlet", "robin")  # the walls that draw a species towards a value


def _may_vanish_twice(diffusivity: Expr, species: tuple[str, ...]) -> bool:
    """Whether it may be zero in two cells and not between them, as u(1 - u) is."""
    return any(tree.names & set(species) for tree in gradients([diffusivity], species))


class CellSystem(System):
    """y' = ∇·(D ∇y - a y) + f(y), for the cell values y."""

    def __init__(self, scheme: Scheme, numbers: Numbers, window: Window = ALL_TIMES) -> None:
        super().__init__(scheme, numbers, window)
        self.mask, ndim = numbers["mask"], len(scheme.shape)
        rows = enumerate(zip(numbers["spacing"], scheme.axis_kinds, strict=True))
        self.faces = [
            Faces(ndim - 1 - axis, h, kind == "periodic", self.mask) for axis, (h, kind) in rows
        ]
        self.modal = ModalSystem(scheme, numbers) if scheme.method == "spectral" else None

    def cells(self, state: State) -> Fields:
        return state

    def from_cells(self, fields: Fields) -> State:
        return tuple(fields)

    def decode(self, state: State) -> Fields:
        return state

    def inside(self, array: Array) -> Array:
        return array if self.mask is None else self.xp.where(self.mask, array, 0)

    def _velocity(self, i: int, axis: int, state: State, t: Array) -> Array | None:
        """On the faces."""
        transport, faces, parts = self.scheme.transport, self.faces[axis], []
        if transport.advection[i]:
            parts.append(
                faces.mean(*self.pointwise([on_axis(transport.advection[i], axis)], state, t))
            )
        for pair in transport.taxis[i]:
            sensitivity, field = self.pointwise(pair, state, t)
            parts.append(faces.mean(sensitivity) * faces.gradient(field))
        return total(parts) if parts else None

    def _flux(self, i: int, axis: int, state: State, t: Array) -> Array:
        faces, scheme = self.faces[axis], self.scheme
        positive, flux = self.kinetics.species[i] in scheme.positive, jnp.zeros_like(state[i])
        for j, entry in enumerate(scheme.transport.diffusion[i]):
            if (tree := on_axis(entry, axis)) is ZERO:
                continue
            (d,) = self.pointwise([tree], state, t)
            if not scheme.constant(tree):
                # A harmonic mean would shut the face where D vanishes with the species.
                given = i == j and tree.names.isdisjoint(self.kinetics.species)
                d = faces.harmonic_mean(d) if given else faces.mean(d)
                if i == j and not given and _may_vanish_twice(tree, self.kinetics.species):
                    (between,) = self.pointwise([tree], tuple(map(faces.mean, state)), t)
                    d = jnp.where(d == 0, between, d)
            part = -d * faces.gradient(state[j])
            flux += faces.limited(part, state[i]) if positive and i != j else part
        if (velocity := self._velocity(i, axis, state, t)) is not None:
            flux += velocity * faces.upwind(state[i], velocity, positive)
        return flux

    def _on_wall(self, tree: Expr, axis: int, side: int, state: State, t: Array) -> Array:
        length = self.faces[axis].h * self.scheme.shape[-1 - axis]
        place = {AXES[axis]: length * side} if AXES[axis] in self.scheme.varying else {}
        return self.pointwise([tree], state, t, None, **place)[0]

    def _across(self, tree: Expr, axis: int, side: int, state: State, t: Array) -> Array:
        """A diffusivity's mean over the states between a wall and the cell next to it.

        Its value at the cell alone would keep the wall shut for ever, if it starts as zero there.
        """
        if tree.names.isdisjoint(self.kinetics.species):
            return self._on_wall(tree, axis, side, state, t)
        outer = self._wall_state(axis, side, state, t)
        middle = tuple((a + b) / 2 for a, b in zip(state, outer, strict=True))
        a, b, c = (self._on_wall(tree, axis, side, at, t) for at in (state, middle, outer))
        return (a + 4 * b + c) / 6

    def _wall_state(self, axis: int, side: int, state: State, t: Array) -> State:
        """The species on a wall. At a Robin wall it is an estimate, good to first order."""
        walls, half = [row[axis][side] for row in self.scheme.walls], self.faces[axis].h / 2
        outer = tuple(
            self._on_wall(wall.value, axis, side, state, t) if wall.kind in _HELD else u
            for wall, u in zip(walls, state, strict=True)
        )
        estimate = outer
        for _ in range(2 * any(wall.kind == "robin" for wall in walls)):
            middle, values = tuple((a + b) / 2 for a, b in zip(state, estimate, strict=True)), []
            for wall, tree, u, g in zip(
                walls, self.scheme.transport.own(axis), state, outer, strict=True
            ):
                if wall.kind == "robin":
                    rate = self._on_wall(wall.rate, axis, side, state, t) * half
                    series = self._on_wall(tree, axis, side, middle, t) + rate
                    g = u + (g - u) * rate / jnp.where(series == 0, 1, series)
                values.append(g)
            estimate = tuple(values)
        return estimate

    def _inflow(self, i: int, axis: int, side: int, state: State, t: Array) -> Array | None:
        """The flux into the box through one wall, or None where it is closed."""
        transport, half = self.scheme.transport, self.faces[axis].h / 2
        wall: Condition = self.scheme.walls[i][axis][side]
        if wall.kind in ("neumann", "periodic"):
            return None

        def on_wall(tree: Expr) -> Array:
            return self._on_wall(tree, axis, side, state, t)

        if wall.kind == "flux":
            return on_wall(wall.value)
        row = [self._across(on_axis(d, axis), axis, side, state, t) for d in transport.diffusion[i]]
        if wall.kind == "robin":  # the wall and the half cell next to it resist in series
            rate = on_wall(wall.rate)
            series = row[i] + rate * half
            return (
                rate * row[i] / jnp.where(series == 0, 1, series) * (on_wall(wall.value) - state[i])
            )
        inflow, entering = jnp.zeros_like(state[i]), state[i]
        if wall.kind == "dirichlet":
            entering = on_wall(wall.value)
            for j, d in enumerate(row):
                if (other := self.scheme.walls[j][axis][side]).kind == "dirichlet":
                    inflow += d * (on_wall(other.value) - state[j]) / half
        if transport.advection[i]:
            inward = on_wall(on_axis(transport.advection[i], axis)) * (1 - 2 * side)
            inflow += inward * jnp.where(
                (inward > 0) | (row[i] > abs(inward) * half), entering, state[i]
            )
        return inflow

    def transport(self, state: State, t: Array) -> Fields:
        if self.modal:
            return self.modal.diffusion(state)
        axes = range(len(self.faces))
        if self.scheme.plain:
            weights = [
                self.constants(self.scheme.transport.own(a)) / self.faces[a].h ** 2
                for a in axes[::-1]
            ]
            return [laplacian(y, [w[i] for w in weights]) for i, y in enumerate(state)]

        def gain(i: int, axis: int) -> Array:
            inflows = [self._inflow(i, axis, side, state, t) for side in (0, 1)]
            return self.faces[axis].gain(self._flux(i, axis, state, t), inflows)

        return [total(gain(i, axis) for axis in axes) for i in range(len(state))]

    def rates(self, state: State, t: Array) -> State:
        rows = zip(self.transport(state, t), self.reactions(state, t), strict=True)
        return tuple(self.inside(moved + made) for moved, made in rows)

    def transport_diagonal(self, state: State, t: Array) -> Array:
        """The diagonal of transport's matrix, shaped (species, species, *cells)."""
        count, transport = len(state), self.scheme.transport
        result = jnp.zeros((count, count, *self.scheme.shape), self.dtype)
        for axis, faces in enumerate(self.faces):
            d = jnp.stack(self.pointwise(transport.matrix(axis), state, t)).reshape(result.shape)
            for i, side in itertools.product(range(count), (0, 1)):
                own = transport.own(axis)[i]
                if self.scheme.walls[i][axis][side].kind in _HELD and not self.scheme.constant(own):
                    across = faces.on_wall(self._across(own, axis, side, state, t), side)
                    d = d.at[i, i].max(across)
            result += (np.pi**2 / 3 if self.modal else 2) * d / faces.h**2
            for i in range(count):
                if (velocity := self._velocity(i, axis, state, t)) is not None:
                    result = result.at[i, i].add(abs(velocity) / faces.h)
        return result

    def spectral_radius(self, state: State, t: Array) -> Array:
        """An upper bound on the decay rates, whatever the units of the species."""
        diagonal = np.eye(len(state), dtype=bool).reshape(
            (len(state),) * 2 + (1,) * len(self.faces)
        )
        jacobians = self.kinetic_jacobian(state, t)
        parts = (
            jnp.where(diagonal, -jacobians, abs(jacobians)),
            2 * abs(self.transport_diagonal(state, t)),
        )
        bound = total(
            self.inside(part).max(tuple(range(2, jacobians.ndim)), initial=0) for part in parts
        ).astype(float)
        # Gelfand's formula, by repeated squaring: ρ(B) ≤ ‖B^m‖^(1/m).
        logarithm = jnp.zeros((), bound.dtype)
        for i in range(9):
            norm = jnp.maximum(bound.sum(1).max(), np.finfo(bound.dtype).tiny)
            logarithm += jnp.log(norm) / 2**i
            bound = (bound / norm) @ (bound / norm)
        return jnp.exp(logarithm) * (1.05 if self.scheme.plain else 1.2)

    def moments(self, state: State) -> tuple[Array, Array]:
        share = 1.0 if self.mask is None else self.mask.astype(float).mean()
        fields = [field.astype(float) for field in state]
        means = [self.inside(field).mean() / share for field in fields]
        rows = zip(fields, means, strict=True)
        squares = [(self.inside(field - mean) ** 2).mean() / share for field, mean in rows]
        return self.xp.stack(means), self.xp.stack(squares) ** 0.5

    def projected(self, state: State) -> tuple[State, State | None]:
        """Empty the negative cells, and take that mass from the others in proportion.

        The total is kept. Step control counts the change as an error, which holds it small.
        """
        if not self.scheme.positive:
            return state, None

        def project(field: Array) -> Array:
            kept = jnp.maximum(field, 0)
            owed, held = self.inside(kept - field).sum(), self.inside(kept).sum()
            return kept - self.inside(kept) * jnp.minimum(owed / jnp.where(held > 0, held, 1), 1)

        rows = zip(self.kinetics.species, state, strict=True)
        new = tuple(project(y) if name in self.scheme.positive else y for name, y in rows)
        return new, tuple(a - b for a, b in zip(new, state, strict=True))

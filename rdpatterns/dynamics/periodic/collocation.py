"""Periodic orbits by Gauss collocation on an adaptive mesh.

On s from 0 to 1, w' = T g(w; p), with w(1) = w(0). In each interval w is a polynomial of degree 4
that meets the equation at four Gauss points, which is of order 8 at the mesh points. Populations
are held as logarithms, so a cycle that passes 1e-30 from an axis needs nothing special.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ...formulas.derivative import gradients
from ...formulas.expression import ZERO
from ...model.model import Model
from ...numerics.curves import Curve
from ...numerics.linear import solve_bordered
from ...numerics.newton import Newton

DEGREE = 4
_NODES = np.linspace(0, 1, DEGREE + 1)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_GAUSS, _WEIGHTS = (legendre.leggauss(DEGREE)[0] + 1) / 2, legendre.leggauss(DEGREE)[1] / 2
_VALUES = np.vander(_GAUSS, DEGREE + 1, increasing=True) @ _TO_POWERS
_DERIVATIVES = (
    np.vander(_GAUSS, DEGREE, increasing=True) * np.arange(1, DEGREE + 1) @ _TO_POWERS[1:]
)
_FEWEST, _MOST = 30, 600  # intervals
#: The share of the period below which an interval is lost in the round-off of its phase.
FINEST = 1e-13


@dataclass(frozen=True)
class Loop:
    """A closed curve, its period and the parameter's value; or a change of those."""

    mesh: np.ndarray
    nodes: np.ndarray  # shaped (intervals × DEGREE, unknowns), evenly spaced in each interval
    log_period: float
    value: float

    @property
    def vector(self) -> np.ndarray:
        return np.append(self.nodes, [self.log_period, self.value])

    def like(self, vector: np.ndarray) -> Loop:
        return Loop(self.mesh, vector[:-2].reshape(self.nodes.shape), vector[-2], vector[-1])

    @property
    def index(self) -> np.ndarray:
        """The nodes of each interval, both ends included."""
        return _interval_nodes(len(self.nodes))

    @property
    def shares(self) -> np.ndarray:
        """The share of the period that each node stands for."""
        return np.repeat(np.diff(self.mesh) / DEGREE, DEGREE)[:, None]

    def at(self, phases: np.ndarray) -> np.ndarray:
        interval = np.clip(np.searchsorted(self.mesh, phases, "right") - 1, 0, len(self.mesh) - 2)
        local = (phases - self.mesh[interval]) / np.diff(self.mesh)[interval]
        basis = np.vander(local, DEGREE + 1, increasing=True) @ _TO_POWERS
        return np.einsum("pk,pkn->pn", basis, self.nodes[self.index[interval]])

    def on(self, mesh: np.ndarray) -> Loop:
        return replace(self, mesh=mesh, nodes=self.at(node_phases(mesh)))

    def better_mesh(self, tolerance: float) -> np.ndarray:
        """A mesh that spreads the error, h⁵ |w⁽⁵⁾|, evenly, and keeps it near the tolerance."""
        h = np.diff(self.mesh)[:, None]
        size = np.minimum(np.ptp(self.nodes, axis=0) + 1e-9, 3)
        fourth = 24 * np.einsum("k,jkn->jn", _TO_POWERS[-1], self.nodes[self.index]) / h**4 / size
        fifth = abs(np.roll(fourth, -1, 0) - fourth) / ((h + np.roll(h, -1, 0)) / 2)
        density = ((fifth + np.roll(fifth, 1, 0)).max(axis=1) / 2) ** 0.2
        density += 0.05 * (density @ h[:, 0]) + 1e-12
        total = np.append(0, np.cumsum(density * h[:, 0]))
        count = int(np.clip(total[-1] / (3e4 * tolerance) ** 0.2, _FEWEST, min(_MOST, 2 * len(h))))
        mesh = np.interp(np.linspace(0, total[-1], count + 1), total, self.mesh)
        return mesh if np.diff(mesh).min() > FINEST / 10 else self.mesh


def _interval_nodes(nodes: int) -> np.ndarray:
    return (np.arange(0, nodes, DEGREE)[:, None] + np.arange(DEGREE + 1)) % nodes


def node_phases(mesh: np.ndarray) -> np.ndarray:
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES[:-1]).ravel()


@functools.lru_cache(maxsize=8)
def _sparsity(nodes: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the Jacobian: the intervals' blocks, then the last two columns."""
    count, inner = nodes * size, np.arange(nodes * size)
    columns = _interval_nodes(nodes)[:, None, None, :, None] * size + np.arange(size)
    rows, columns = np.broadcast_arrays(inner.reshape(-1, DEGREE, size, 1, 1), columns)
    return np.append(rows, [inner, inner]), np.append(columns, np.repeat([count, count + 1], count))


def _phase_condition(guess: Loop) -> np.ndarray:
    """The row of ∫ (w - guess)·guess' ds = 0."""
    row, index = np.zeros(guess.nodes.shape), guess.index
    np.add.at(row, index, _VALUES.T @ (_WEIGHTS[:, None] * (_DERIVATIVES @ guess.nodes[index])))
    return np.append(row, [0, 0])


class Collocation:
    """The periodic orbits of a model, along a parameter or with `parameter` None at its values.

    Species outside `present` stay at zero. Those in `logarithmic` are held as log(u/scale), and
    the others as u/scale.
    """

    def __init__(
        self,
        model: Model,
        parameter: str | None,
        scale: np.ndarray,
        present: np.ndarray,
        logarithmic: np.ndarray,
    ) -> None:
        self.model, self.parameter, self.present = model, parameter, present
        self.scale, self.logarithmic = scale[present], logarithmic[present]
        kinetics, self.size = model.kinetics, int(present.sum())
        along = gradients(kinetics.reactions, [parameter]) if parameter else (ZERO,) * len(scale)
        self._trees = (*kinetics.reactions, *along, *kinetics.jacobian_entries)

    def encode(self, states: np.ndarray) -> np.ndarray:
        ratios = states[..., self.present] / self.scale
        return np.where(self.logarithmic, np.log(np.maximum(ratios, 1e-300)), ratios)

    def decode(self, w: np.ndarray) -> np.ndarray:
        states = np.zeros((*w.shape[:-1], len(self.present)))
        states[..., self.present] = self.scale * np.where(
            self.logarithmic, np.exp(np.minimum(w, 600)), w
        )
        return states

    def values(self, loop: Loop) -> dict[str, float]:
        return {**self.model.parameters, **({self.parameter: loop.value} if self.parameter else {})}

    def field(self, w: np.ndarray, loop: Loop) -> tuple[np.ndarray, ...]:
        """g, ∂g/∂p and ∂g/∂w, and the growth rates of the absent species."""
        states, total, kept = self.decode(w), len(self.present), self.present
        everything = self.model.kinetics.at(self._trees, states, self.values(loop))
        rates, along, entries = np.split(everything, [total, 2 * total], axis=-1)
        entries = self.model.kinetics.square(entries)
        unit = np.where(self.logarithmic, states[..., kept], self.scale)
        g = rates[..., kept] / unit
        jacobian = entries[..., kept, :][..., kept] * unit[..., None, :] / unit[..., None]
        jacobian -= (g * self.logarithmic)[..., None] * np.eye(self.size)
        return g, along[..., kept] / unit, jacobian, np.einsum("...ii->...i", entries)[..., ~kept]

    def _blocks(self, loop: Loop) -> tuple[np.ndarray, ...]:
        local = loop.nodes[loop.index]
        step = np.exp(loop.log_period) * np.diff(loop.mesh)[:, None, None]
        g, along, jacobian, absent = self.field(_VALUES @ local, loop)
        blocks = np.einsum("ck,ab->cakb", _DERIVATIVES, np.eye(self.size)) - np.einsum(
            "jcab,ck->jcakb", step[..., None] * jacobian, _VALUES
        )
        return (
            _DERIVATIVES @ local - step * g,
            blocks,
            step * g,
            step * along,
            step[..., None] * jacobian,
            step * absent,
        )

    def curve(self, like: Loop, width: float = 1.0) -> Curve:
        """The branch of orbits near `like`, on its mesh, in the unknowns of `Loop.vector`.

        Its squared length counts the orbit's mean square, log T, and the parameter as a share of
        the `width` of its range.
        """
        count, places = like.nodes.size, _sparsity(*like.nodes.shape)
        sizes = np.maximum(np.ptp(like.nodes, axis=0), 1)
        units = np.append(sizes / np.sqrt(like.shares), [2**0.5, width / 2])
        extent = max(1, np.ptp(like.nodes))

        def equations(x: np.ndarray) -> tuple[np.ndarray, sparse.coo_array]:
            residual, blocks, by_period, by_value, *_ = self._blocks(like.like(x))
            entries = np.concatenate([blocks.ravel(), -by_period.ravel(), -by_value.ravel()])
            return residual.ravel(), sparse.coo_array((entries, places), (count, count + 2))

        newton = Newton(
            tolerance=1e-8,
            first_tolerance=1e-8,
            contraction=(2,) * 3 + (1,) * 9,
            norm=lambda update: abs(update[:-1]).max() / extent,
            solver=functools.partial(solve_bordered, ordering="NATURAL"),
        )
        return Curve(
            equations,
            lambda x: units,
            phase_conditions=lambda guess: [_phase_condition(like.like(guess))],
            newton=newton,
        )

    def correct(self, guess: Loop) -> tuple[Loop, Loop] | None:
        """The orbit with the mesh and parameter value of a guess, and its branch's tangent."""
        along_parameter = np.append(np.zeros(guess.nodes.size + 1), 1)
        found = self.curve(guess).correct(guess.vector, along_parameter)
        return (guess.like(found.x), guess.like(found.tangent)) if found else None

    def solve(self, guess: Loop, tolerance: float = 1e-9) -> Loop | None:
        """The orbit near a guess at its parameter value, on a mesh adapted to it."""
        for _ in range(4):
            if not (found := self.correct(guess)):
                return None
            guess = found[0].on(found[0].better_mesh(tolerance))
        return found[0] if found and np.ptp(found[0].nodes, axis=0).max() > 1e-7 else None

    def multipliers(self, loop: Loop) -> np.ndarray:
        """The Floquet multipliers other than the trivial 1, by falling modulus."""
        with np.errstate(all="ignore"):
            _, blocks, _, _, jacobian, absent = self._blocks(loop)
            n, volume = self.size, np.einsum("c,jcaa->", _WEIGHTS, jacobian)  # Liouville's formula
            own = np.exp([np.clip(volume, -700, 700)]).astype(complex)
            if n > 2:
                blocks = blocks.reshape(len(blocks), DEGREE * n, -1)
                transfers = -np.linalg.solve(blocks[..., n:], blocks[..., :n])[:, -n:]
                # Each is projected across the flow, which removes the trivial multiplier exactly.
                flow = self.field(loop.nodes[::DEGREE], loop)[0]
                across = np.linalg.qr(flow[..., None], "complete")[0][..., 1:]
                product = np.eye(n - 1)
                for factor in np.roll(across, -1, 0).swapaxes(1, 2) @ transfers @ across:
                    product = np.clip(factor @ product, -1e150, 1e150)
                values = np.linalg.eigvals(np.nan_to_num(product)).astype(complex)
                values = values[np.argsort(-abs(values))]
                if (
                    abs(values[-1]) < 1e-6 * abs(values[0]) and values[:-1].all()
                ):  # lost in the product
                    values[-1] = (own[0] / values[:-1].prod()).real
                own = values
            invading = np.exp(np.clip(np.einsum("c,jca->a", _WEIGHTS, absent), -700, 700))
        result = np.append(own, invading)
        return result[np.argsort(-abs(result), kind="stable")]

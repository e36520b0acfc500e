"""Flat stretches of a solution at a state that is unstable.

Step control holds errors small against a field's variation over the whole domain. On a plateau the
solution varies far less than that: ahead of an invasion, or inside an excited region. If the
plateau is unstable, an error there grows into a front of its own, though each step met its
tolerance. Two things follow. Errors must be local, so that a plateau stays flat to the last bit,
which rules out a transform. And steps must resolve the growth, though it is too small to see.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...discretize.cells import CellSystem
from ...discretize.general.wave_rates import wave_matrices
from ...discretize.system import Fields, spread_evenly
from ...numerics.eigenvalues import spectrum

_SAMPLES, _EXAMINED = 128, 6
_FLAT, _UNTOUCHED = 1e-3, 1e-9  # of a species' range
_FORECAST_STEPS = 60


class Instability(NamedTuple):
    """The fastest growth on a plateau, as a rate or summed over time, and its species."""

    growth: float = 0.0
    species: int = 0
    empty: bool = False  # whether that species is absent there
    decay: float = 0.0  # the fastest rate at which an offset of the plateau shrinks before it grows


class Plateaus:
    """Looks at some cells, each with others a thirtieth of the domain away."""

    def __init__(self, system: CellSystem) -> None:
        self.system, layout, mask = system, system.scheme.layout, system.geometry.mask
        inside = np.arange(np.prod(layout.shape)) if mask is None else np.flatnonzero(mask)
        self.cells = inside[spread_evenly(len(inside), _SAMPLES)]
        near = layout.around(system.numbers, self.cells)
        self.near = np.where(True if mask is None else mask.ravel()[near], near, self.cells)

    def _flat(self, fields: Fields, share: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells at which some species is flat, which those are, and each species' range."""
        flat, ranges, varied = [], [], False
        for field in map(np.ravel, fields):
            low, high = field.min(), field.max()
            noise = 100 * np.finfo(field.dtype).eps * max(-low, high)
            steps = abs(field[self.near] - field[self.cells]).max(axis=0)
            # A species that is zero throughout stays so under any method.
            flat.append(steps < share * (high - low) + noise)
            ranges.append(high - low if high - low > noise else max(-low, high))
            varied |= high - low > noise
        some = np.any(flat, axis=0) & varied
        return self.cells[some], np.transpose(flat)[some], np.array(ranges, float)

    def _growth(
        self,
        jacobians: np.ndarray,
        flat: np.ndarray,
        spread: np.ndarray,
        where: tuple[np.ndarray, np.ndarray, float],
    ) -> np.ndarray:
        """Per cell, the largest growth rate of any wave in its flat species.

        `where` has their states, the cells and the time.
        """
        both, system = flat[:, :, None] & flat[:, None, :], self.system
        blocks = jacobians * both
        k2, moving = np.zeros(1), spread[spread > 0]
        if len(moving) and flat.sum(axis=1).max() > 1:
            rate = abs(np.einsum("nii->ni", blocks)).max() or 1
            k2 = np.append(0, rate * np.geomspace(0.03 / moving.max(), 1 / moving.min(), 12))
        if system.scheme.transport.general:  # derivatives may make a narrow band of waves grow
            faces, (states, cells, t) = system.geometry.faces, where
            k2 = np.append(
                k2, np.max(faces[0].fastest) * np.geomspace(max(system.shape) ** -2.0, 1, 80)
            )
            k = np.sqrt(k2)[:, None] * np.eye(len(faces))[0]
            blocks = (
                blocks + both * wave_matrices(system, list(states), t, system.picker(cells), k).real
            )
        damping = k2[:, None, None, None] * spread[:, None] * np.eye(flat.shape[1])
        return spectrum(blocks - damping).real.max(axis=(0, 2))

    def _linearised(self, states: np.ndarray, cells: np.ndarray, t: float) -> list[np.ndarray]:
        """The reactions, the diffusivities and the Jacobian, with the cells first."""
        system, count = self.system, len(states)
        trees = (
            *system.kinetics.guarded,
            *system.scheme.transport.own(),
            *system.kinetics.jacobian_entries,
        )
        rows = system.pointwise(trees, list(states), np.float64(t), system.picker(cells))
        table = np.nan_to_num(np.array(rows, float).T, posinf=0, neginf=0)
        rates, spread, jacobians = np.split(table, [count, 2 * count], axis=1)
        return [rates, spread, jacobians.reshape(-1, count, count)]

    def instability(self, fields: Fields, t: float) -> Instability:
        """The growth rate now."""
        cells, flat, ranges = self._flat(fields, _FLAT)
        if len(cells) < 2:
            return Instability()
        states = np.array([field.ravel()[cells] for field in fields])
        _, spread, jacobians = self._linearised(states, cells, t)
        own = np.where(flat, np.einsum("nii->ni", jacobians), -np.inf)
        likely = np.argsort(-own.max(axis=1), kind="stable")[:_EXAMINED]
        where = states[:, likely], cells[likely], t
        rates = self._growth(jacobians[likely], flat[likely], spread[likely], where)
        second = np.argsort(rates)[-2]  # one cell alone may be flat by chance
        i = int(own[cell := likely[second]].argmax())
        return Instability(
            max(float(rates[second]), 0.0), i, abs(states[i, cell]) < _FLAT * ranges[i]
        )

    def forecast(self, fields: Fields, duration: float) -> Instability:
        """The logarithm of the factor by which errors would grow on the plateaus of the start.

        Each follows its own kinetics, roughly, by linearly implicit Euler steps.
        """
        cells, flat, ranges = self._flat(fields, _UNTOUCHED)
        if len(cells) < 2:
            return Instability()
        states = np.array([field.ravel()[cells] for field in fields], float)
        present, ranges = ranges > 0, np.where(ranges > 0, ranges, ranges.max())
        kinds = np.unique(np.round(8 * states.T / ranges) + flat / 2, True, axis=0)[1]
        kept = kinds[:: -(-len(kinds) // _EXAMINED)]
        cells, flat, states = cells[kept], flat[kept], states[:, kept]
        # A species that is flat stays so only if none that varies acts on it.
        pull = abs(self._linearised(states, cells, 0.0)[2]) * ranges * present
        flat &= (pull * ~flat[:, None]).sum(axis=2) <= 1e-6 * pull.sum(axis=2)
        if not len(kept := np.flatnonzero(flat.any(axis=1))):
            return Instability()
        cells, flat, states = cells[kept], flat[kept], states[:, kept]
        t, total, worst = 0.0, np.zeros(len(cells)), Instability()
        longest = duration / (20 if "t" in self.system.scheme.varying else 1)
        decay = np.zeros(len(cells))
        for _ in range(_FORECAST_STEPS):
            rates, spread, jacobians = self._linearised(states, cells, t)
            own = np.einsum("nii->ni", jacobians)
            offset = flat & (abs(rates) > 1e-12 * abs(own) * ranges)
            decay = np.maximum(decay, np.where(offset, -own, 0).max(axis=1))
            growth = self._growth(jacobians, flat, spread, (states, cells, t))
            speed = max((abs(rates) / np.maximum(ranges, abs(states.T))).max(), 1e-300)
            h = min(
                0.05 / speed, duration - t, longest if speed < 1e-6 / duration else duration / 8
            )
            total = np.maximum(total + h * growth, 0)
            if total.max() > worst.growth:
                i = int(np.where(flat, own, -np.inf)[cell := total.argmax()].argmax())
                worst = Instability(
                    total[cell], i, abs(states[i, cell]) < _FLAT * ranges[i], decay[cell]
                )
            if (t := t + h) >= duration:
                break
            # Growth is taken explicitly, as an implicit step would turn it round.
            stable = (spectrum(jacobians).real.max(axis=1) <= 0)[:, None, None]
            damping = np.minimum(jacobians, 0) * np.eye(len(states))
            matrices = np.eye(len(states)) - h * np.where(stable, jacobians, damping)
            states = states + h * np.linalg.solve(matrices, rates[..., None])[..., 0].T
        return worst

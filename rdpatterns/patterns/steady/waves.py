"""Waves on a uniform state, as guesses at periodic patterns and as the tails of fronts."""

from __future__ import annotations

import numpy as np

from ...analysis.waves.characteristic import Characteristic
from ...model.model import Model


class Waves:
    """The linear problem at one uniform state, along x. Constraints are eliminated."""

    def __init__(self, model: Model, state: np.ndarray) -> None:
        self.state, self.problem = state, Characteristic.of(model, state[None], model.parameters)

    def matrices(self, k: np.ndarray) -> np.ndarray:
        """Those of exp(ikx). With derivatives alone, k may be complex."""
        problem, k = self.problem, np.ravel(k)
        if not np.iscomplexobj(k):
            return problem.waves(np.zeros(len(k), int), np.outer(k, [1, 0, 0])).now
        factors = [
            (1j * k) ** action.order * (not any(action.powers[1:])) for action in problem.actions
        ]
        whole = np.einsum("tp,tij->pij", factors, problem.coefficients[0])
        own, held = ~problem.held, problem.held
        through = np.linalg.pinv(whole[:, held][:, :, held]) @ whole[:, held][:, :, own]
        return whole[:, own][:, :, own] - whole[:, own][:, :, held] @ through

    def scales(self) -> np.ndarray:
        """For each species that spreads, the wavenumber at which that matches its reactions."""
        k = np.logspace(-9, 9, 181)
        uniform = self.matrices(np.zeros(1))[0]
        rates = np.maximum(
            abs(np.diag(uniform)), 0.1 * np.sqrt(abs(uniform * uniform.T)).max(axis=1)
        )
        spreading = abs(self.matrices(k) - uniform).max(axis=2)
        beyond = spreading > rates
        return k[beyond.argmax(axis=0)][beyond.any(axis=0) & (rates > 0)]

    def pattern(
        self, k: float, phases: np.ndarray, contrast: float, nonnegative: bool
    ) -> np.ndarray:
        """The state plus its leading mode, summed over the waves along `phases`' first axis."""
        values, vectors = np.linalg.eig(self.matrices(np.array([k]))[0])
        mode = np.zeros(len(self.state), complex)
        mode[~self.problem.held] = vectors[:, values.real.argmax()]
        sizes = np.where(self.state != 0, abs(self.state), abs(self.state).max() or 1)
        mode /= (mode / sizes)[abs(mode / sizes).argmax()]
        waves = np.multiply.outer(
            mode / sizes, np.exp(1j * phases).sum(axis=0) / len(phases) ** 0.5
        ).real.T
        if nonnegative and (self.state > 0).all():
            factors = np.exp(contrast * waves)
            return (self.state * factors / factors.mean(tuple(range(waves.ndim - 1)))).T
        return (self.state + contrast * sizes * waves).T

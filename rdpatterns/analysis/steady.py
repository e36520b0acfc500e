"""The equations of a uniform steady state, where the kinetics alone do not fix one."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..display import show
from ..formulas import expression as ex
from ..model.kinetics import Kinetics
from ..model.model import Model


@dataclass(frozen=True)
class Steady:
    """What stands in for each reaction that is zero at every uniform state.

    Attributes:
        rows: By the index of such a reaction, the species that it then holds at a level.
        levels: The default level of each of those that is conserved, as Cahn–Hilliard's field is.
            The others are potentials, which a constraint fixes up to a constant.
        counted: Which species must be positive for a state to count as positive. A potential
            and the rate of a field of second order in time need not.
    """

    original: Kinetics
    rows: dict[int, str]
    levels: dict[str, float]
    counted: np.ndarray

    def held(self, state: np.ndarray | None = None) -> dict[str, float]:
        """The level of each species in `rows`: that in a state, or else the default."""
        if state is None:
            return {name: self.levels.get(name, 0.0) for name in self.rows.values()}
        return {s: float(state[self.original.species.index(s)]) for s in self.rows.values()}

    def kinetics(self, state: np.ndarray | None = None) -> Kinetics:
        """Kinetics whose roots are the equilibria with those levels."""
        if not self.rows:
            return self.original
        reactions, held = list(self.original.reactions), self.held(state)
        for row, name in self.rows.items():
            reactions[row] = ex.number(held[name]) - ex.name(name)
        return replace(self.original, reactions=tuple(reactions))

    def remark(self) -> str:
        """What to say where the default levels are used."""
        if not self.levels:
            return ""
        other = show({name: level + 0.5 for name, level in self.levels.items()}).replace(" ", "")
        return (
            f"Any uniform level of {' and '.join(self.levels)} is an equilibrium. Using "
            f"{show(self.levels)}. Pick another with 'at', as in --set at={other}."
        )


def _vanishing(kinetics: Kinetics, parameters: Mapping[str, float]) -> list[int]:
    """The reactions that are zero at any state and any values, as u - mean(u) is."""
    rng = np.random.default_rng(0)
    values = {k: (v or 1) * rng.uniform(1, 1.01) for k, v in parameters.items()}
    states = np.exp(rng.normal(size=(16, len(kinetics.species))) * np.arange(16)[:, None])
    rates, sizes = (kinetics.at(t, states, values) for t in (kinetics.guarded, kinetics.magnitudes))
    defined = np.isfinite(rates)
    return np.flatnonzero(
        ((abs(rates) <= 1e-15 * sizes) | ~defined).all(0) & defined.any(0)
    ).tolist()


@functools.lru_cache(maxsize=256)
def steady(model: Model) -> Steady:
    kinetics, species = model.kinetics, model.species
    if not model.transport.general:
        return Steady(kinetics, {}, {}, np.ones(len(species), bool))
    rows = _vanishing(kinetics, model.parameters)
    used = {name for i, f in enumerate(kinetics.reactions) if i not in rows for name in f.names}
    owners = {rate: name for name, rate in model.velocities.items()}
    absent = [name for name in species if name not in used]
    own = [owners.get(species[i], species[i]) for i in rows]
    others = [name for name in species if name not in (*model.algebraic, *owners)]
    # A species that no other reaction mentions is free for certain, so it is held first.
    order = [*(s for s in absent if s in model.algebraic), *absent]
    order += [*(s for s in own if s not in model.algebraic), *others, *own]
    held = list(dict.fromkeys(order))[: len(rows)]
    levels = {s: float(s in model.nonnegative) for s in held if s not in model.algebraic}
    uncounted = [*owners, *(s for s in held if s in model.algebraic)]
    return Steady(
        kinetics, dict(zip(rows, held, strict=True)), levels, ~np.isin(species, uncounted)
    )

"""Single orbits of the kinetics, stiff or not, by LSODA with the exact Jacobian."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.integrate import LSODA
from scipy.optimize import brentq

from ..analysis.equilibria import Equilibrium, read_state
from ..errors import Error, SimulationError, whole_number
from ..formulas.parser import constant, positive
from ..formulas.tape import taped
from ..model.model import Model, as_model
from ..storage.record import Record, describe

if TYPE_CHECKING:
    import xarray as xr

FAR = 1e7  # in units of the scales: an orbit out there has escaped


def scales(model: Model, equilibria: Sequence[Equilibrium]) -> np.ndarray:
    """A typical size for each species.

    It is the largest among the equilibria. Failing that, it is the distance over which the
    Jacobian changes, or the size that balances its entries.
    """
    size = len(model.species)
    result = abs(np.array([np.zeros(size), *(e.vector for e in equilibria)])).max(axis=0)
    centre, steps = equilibria[0].vector if equilibria else result, np.geomspace(1e-15, 1e15, 121)
    here = model.kinetics.jacobian(centre, model.parameters)
    for i in np.flatnonzero(result == 0):
        away = model.kinetics.jacobian(centre + np.outer(steps, np.eye(size)[i]), model.parameters)
        with np.errstate(all="ignore"):
            change = abs(np.linalg.eigvals(np.nan_to_num(away - here, posinf=0, neginf=0))).max(-1)
            rate = abs(np.linalg.eigvals(np.nan_to_num(here, posinf=0, neginf=0))).max()
        result[i] = steps[(change > rate).argmax()] if 0 < rate < change.max() else 0
    for i, j in np.ndindex(size, size):
        if not result[i] and result[j] and 0 < abs(here[i, j] * here[j, i]) < np.inf:
            result[i] = result[j] * np.sqrt(abs(here[i, j] / here[j, i]))
    return np.where(result > 0, result, result.max() or 1.0)


class Fate(StrEnum):
    """Why an orbit is followed no further."""

    SETTLES = "settles"
    GOES_ON = "goes on"
    LEAVES = "leaves"  # the region of interest
    ESCAPES = "escapes"  # to infinity, or to where the integration fails

    def __repr__(self) -> str:
        return repr(self.value)


#: A state to the fate of an orbit that ends there, or None.
StopTest = Callable[[np.ndarray], Fate | None]


@dataclass(frozen=True)
class Orbit:
    """Times, and states shaped (times, species). `fate` says why it ends."""

    times: np.ndarray
    states: np.ndarray
    fate: Fate | None = None


@dataclass(frozen=True)
class Flow:
    """The kinetics of a model, and the sizes that distances are measured against."""

    model: Model
    scale: np.ndarray

    @functools.cached_property
    def rates(self) -> Callable[[Sequence[float]], list[float]]:
        return taped(self.model.kinetics.guarded, self.model.species, self.model.parameters)

    @functools.cached_property
    def _jacobian(self) -> Callable[[Sequence[float]], list[float]]:
        return taped(
            self.model.kinetics.jacobian_entries, self.model.species, self.model.parameters
        )

    @functools.cached_property
    def multiplicative(self) -> np.ndarray:
        """Which species have a rate in proportion to themselves, and so never cross zero."""
        probes = np.outer([0.37, 0.81], self.scale)[:, None] * (1 - np.eye(len(self.scale)))
        tiny = probes + 1e-100 * np.diag(self.scale)
        kinetics, values = self.model.kinetics, self.model.parameters
        typical = kinetics.at(kinetics.magnitudes, 0.6 * self.scale, values)
        return (abs(np.einsum("pii->pi", kinetics.rates(tiny, values))) <= 1e-90 * typical).all(0)

    def steps(
        self, start: np.ndarray, end: float, rtol: float = 1e-10, far: float = FAR
    ) -> Iterator[LSODA]:
        """The solver after each of its steps towards `end`, until it fails or escapes."""
        size = len(start)
        # A population's tiniest values decide when it returns, so those keep their digits.
        atol = np.where(self.multiplicative, 1e-60, 1e-3 * rtol) * self.scale
        solver = LSODA(
            lambda _, y: self.rates(y.tolist()),
            0.0,
            start,
            end,
            rtol=rtol,
            atol=np.where(start == 0, 1e-3 * rtol * self.scale, atol),
            jac=lambda _, y: np.nan_to_num(self._jacobian(y.tolist()), posinf=0, neginf=0).reshape(
                size, size
            ),
        )
        limit = far * (self.scale + abs(start))
        with warnings.catch_warnings(action="ignore"):  # a failure is told by the status
            while solver.status == "running":
                before = solver.t
                solver.step()
                if solver.t == before or not (abs(solver.y) < limit).all():
                    return
                yield solver

    def horizon(self) -> float:
        """A time beyond all the model's time scales."""
        kinetics, values = self.model.kinetics, self.model.parameters
        rate = kinetics.at(kinetics.magnitudes, 0.6 * self.scale, values) / self.scale
        return 1e9 / (
            np.nanmin(np.where(rate > 0, rate, np.nan), initial=np.inf) if rate.any() else 1
        )

    def follow(
        self,
        start: np.ndarray,
        direction: float = 1,
        stop: StopTest = lambda state: None,
        most: int = 4000,
        rtol: float = 1e-8,
        duration: float | None = None,
    ) -> Orbit:
        """The orbit until `stop` names a reason, or for `most` steps."""
        times, states, fate = [0.0], [np.array(start, float)], Fate.ESCAPES
        for solver in self.steps(states[0], direction * (duration or self.horizon()), rtol):
            times.append(solver.t)
            states.append(solver.y.copy())
            reason = stop(solver.y) or (Fate.GOES_ON if len(times) > most else None)
            if reason or solver.status == "finished":
                fate = reason or Fate.SETTLES
                break
        return Orbit(np.array(times), np.array(states), fate)


def crossing(solver: LSODA, height: Callable[[np.ndarray], float]) -> tuple[float, np.ndarray]:
    """The time and state within the solver's last step at which `height` vanishes."""
    dense, ends = solver.dense_output(), (solver.t_old, solver.t)
    time = min(ends, key=lambda t: abs(height(dense(t))))
    if height(dense(ends[0])) * height(dense(ends[1])) < 0:
        time = brentq(lambda t: height(dense(t)), *ends, xtol=1e-14 * abs(ends[1] - ends[0]))
    return time, dense(time)


def orbit(
    model: Model | str, start: Mapping[str, Any], end: float, points: int = 2001, rtol: float = 1e-9
) -> xr.Dataset:
    """The time series of the kinetics from `start`, with no space.

    Args:
        start: A value for each species.
        end: The last time. If it is negative, the orbit is followed backwards.
        points: The number of evenly spaced times.
    """
    model, last = as_model(model), constant(end, "end")
    first = read_state(model, start, "start")
    times = np.linspace(0, last, whole_number(points, "points", 2))
    if not last:
        raise Error("end must not be zero.")
    flow, rows = Flow(model, np.where(first == 0, abs(first).max() or 1, abs(first))), [first]
    for solver in flow.steps(first, last, positive(rtol, "rtol"), far=1e200):
        passed = np.searchsorted(abs(times), abs(solver.t), side="right")
        if passed > len(rows):
            rows += list(solver.dense_output()(times[len(rows) : passed]).T)
    record = Record({**describe(model), "kind": "orbit"})
    record.add("time", ("time",), times[: len(rows)])
    for name, series in zip(model.species, np.array(rows).T, strict=True):
        record.add(name, ("time",), series, long_name=model.info.meanings.get(name, ""))
    if len(rows) < len(times):
        name = model.species[abs(rows[-1] / flow.scale).argmax()]
        raise SimulationError(
            f"{name} blew up, or a reaction became undefined, soon after t = "
            f"{times[len(rows) - 1]:.6g}. The orbit so far is in this error's .run.",
            record.to_dataset,
        )
    return record.to_dataset()

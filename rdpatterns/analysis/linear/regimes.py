"""The verdict of the dispersion relation, for many Jacobians at once."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...model.kinetics import Values
from ...model.model import Model
from ...numerics.eigenvalues import pair_sums, pencil_roots, spectrum
from ...numerics.scalar import EPS
from ..roots.balance import subset
from ..waves.characteristic import Characteristic, beyond_diffusion
from ..waves.directions import fan, least_stable
from ..waves.relation import search_notes, space_notes
from ..waves.survey import STATIONARY

#: In the order in which an equilibrium is preferred when none is named.
VERDICTS = ("turing", "wave", "turing-hopf", "stable", "hopf", "unstable")
UNDECIDED = len(VERDICTS)  # there is no equilibrium, or it has no Jacobian


def precedence(verdict: np.ndarray, states: np.ndarray, signed: bool) -> list[np.ndarray]:
    """The keys by which equilibria are preferred, for `np.lexsort`: the last decides first.

    Positive ones lead, then the verdict counts, then the size. In a `signed` model, a positive one
    that is plainly unstable gives way to any that forms a pattern.
    """
    positive, patterned = (states > 0).all(-1), verdict < VERDICTS.index("stable")
    ahead = [positive & (verdict < VERDICTS.index("unstable")), signed & patterned, positive]
    return [-states.sum(-1), verdict, np.select(ahead, [0, 1, 2], 3)]


@dataclass(frozen=True)
class Regimes:
    """Per Jacobian: its eigenvalues, an index into VERDICTS, and the first stationary band."""

    eigenvalues: np.ndarray
    verdict: np.ndarray
    band: np.ndarray
    notes: list[str] = field(default_factory=list)


def regimes(jacobian: np.ndarray, diffusion: np.ndarray) -> Regimes:
    """Both arguments are shaped (count, species, species).

    Stability can change only at the roots of two pencils in k² (see `growth`), so one probe
    between each two of them decides.
    """
    count, size = jacobian.shape[:2]
    usable = np.isfinite(jacobian).all((1, 2)) & np.isfinite(diffusion).all((1, 2))
    j, d = jacobian[usable], diffusion[usable]
    uniform = spectrum(j)
    rate = np.maximum(abs(uniform).max(-1), abs(np.einsum("nii->ni", j)).max(-1))
    spread = abs(np.einsum("nii->ni", d)).max(-1)
    typical = np.where(rate > 0, rate, 1) / np.where(spread > 0, spread, 1)
    noise = 64 * EPS * rate

    def positive_roots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        roots = pencil_roots(a, b, -0.7319 * typical)
        size = roots.real / typical[:, None]
        real = (roots.imag == 0) & (size > 1e-12) & (size < 1e11)
        return np.sort(np.where(real, roots.real, np.nan), axis=1)

    stationary = edges = positive_roots(j, d)
    if size > 1:
        edges = np.sort(np.hstack([edges, positive_roots(pair_sums(j), pair_sums(d))]), axis=1)
    following = np.hstack([edges[:, 1:], np.full((len(j), 1), np.nan)])
    probes = np.sqrt(edges * np.where(np.isnan(following), 16 * edges, following))
    probes = np.hstack([edges[:, :1] / 2, probes])
    rows, columns = np.nonzero(np.isfinite(probes))
    values = np.full((*probes.shape, size), -np.inf, complex)
    values[rows, columns] = spectrum(j[rows] - probes[rows, columns, None, None] * d[rows])
    # A stationary band opens where the count of growing eigenvalues turns from even to odd.
    odd = (values.real > noise[:, None, None]).sum(-1) % 2 == 1
    patterned = (odd[:, 1:] & ~odd[:, :-1]).any(-1)

    def leading(items: np.ndarray) -> np.ndarray:
        return items[np.arange(len(items)), items.real.argmax(-1)]

    flat, best = leading(uniform), leading(values.reshape(len(j), probes.shape[1] * size))
    grows, waves = flat.real > noise, flat.imag != 0
    cases = {
        "turing-hopf": grows & waves & patterned,
        "hopf": grows & waves,
        "unstable": grows,
        "wave": (best.real > noise) & (best.imag != 0),
        "turing": best.real > noise,
    }
    result = Regimes(
        np.full((count, size), np.nan, complex),
        np.full(count, UNDECIDED),
        np.full((count, 2), np.nan),
    )
    result.eigenvalues[usable] = (
        np.where(abs(uniform.real) <= noise[:, None], 0, uniform.real) + 1j * uniform.imag
    )
    codes = [VERDICTS.index(name) for name in cases]
    result.verdict[usable] = np.select(list(cases.values()), codes, VERDICTS.index("stable"))
    padded = np.hstack([stationary, np.full((len(j), 3), np.nan)])
    first = np.where(odd[:, :1] & grows[:, None], padded[:, 1:3], padded[:, :2])
    first[:, 1] = np.nan_to_num(first[:, 1], nan=np.inf)
    banded = np.where(grows, waves & patterned, odd.any(-1))
    result.band[usable] = np.where(banded[:, None], first, np.nan)
    return result


_FAULTY = "Where the equations are ill-posed or a constraint is singular, there is no verdict."


def regimes_at(model: Model, states: np.ndarray, values: Values, bands: bool = True) -> Regimes:
    """For states shaped (count, species), of any model. `bands` says if their edges are wanted."""
    if not beyond_diffusion(model):
        jacobian = model.kinetics.jacobian(states, values)
        return regimes(jacobian, model.diffusion_matrix(states, values))
    count, size = len(states), len(model.species) - len(model.algebraic)
    result = Regimes(
        np.full((count, size), np.nan, complex),
        np.full(count, UNDECIDED),
        np.full((count, 2), np.nan),
    )
    for begin in range(0, count, 20_000):
        part = np.arange(begin, min(begin + 20_000, count))
        whole = Characteristic.of(model, states[part], subset(values, part))
        result.notes.extend(space_notes(model, whole))
        usable = np.flatnonzero(whole.defined)
        work = len(usable) * len(fan(whole)) * len(whole.held) ** 2 * (1 + 3 * bool(whole.kernels))
        for rows in np.array_split(usable, 1 + work // 8000):
            if len(rows):
                _fill(result, part[rows], whole.take(rows), bands)
    result.notes[:] = dict.fromkeys(result.notes)
    return result


def _fill(result: Regimes, places: np.ndarray, problem: Characteristic, bands: bool) -> None:
    survey = least_stable(problem)[0]
    sound = ~survey.ill_posed & np.isnan(survey.pole) & problem.determined()
    codes = (survey.verdicts()[:, None] == np.array(VERDICTS)).argmax(1)
    result.verdict[places[sound]] = codes[sound]
    result.eigenvalues[places[sound]] = survey.uniform[sound]
    result.notes.extend([*search_notes(survey), *[_FAULTY] * (not sound.all())])
    if bands:
        rows, edges = survey.bands(STATIONARY)
        grows = survey.uniform[rows, 0].real > 0
        patterned = (codes[rows] == VERDICTS.index("turing-hopf")) & (edges[:, 0] > 0)
        kept = sound[rows] & (~grows | patterned)
        result.band[places[rows[kept]][::-1]] = edges[kept][::-1]

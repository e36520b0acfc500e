"""Equilibria by a numerical search from many starting points. It proves nothing complete."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ...model.kinetics import Kinetics, Values
from .balance import ROUND_OFF, backward_error, descend, polish, scaled_jacobian
from .residual import confirm

MOST_ROOTS = 200


@dataclass(frozen=True)
class Root:
    state: np.ndarray
    isolated: bool = True
    uncertainty: float = 0.0  # relative; far above eps at a multiple root
    digits: tuple[str, ...] = ()  # the state in high precision, if it is known


def faces(count: int) -> np.ndarray:
    """Rows of 0 and 1 that say which species are present. All of them, up to eight species."""
    if count <= 8:
        return np.array(list(itertools.product((1.0, 0.0), repeat=count)))
    single = np.eye(count)
    some = np.random.default_rng(0).integers(0, 2, (100, count))
    return np.vstack([np.ones(count), 1 - single, single, some, np.zeros(count)])


def spread_starts(kinetics: Kinetics, effort: int, rng: np.random.Generator) -> np.ndarray:
    """Starting points on every face, of every sign, over some forty orders of magnitude."""
    present = faces(len(kinetics.species))
    signed = np.array([name not in kinetics.nonnegative for name in kinetics.species])
    share = np.minimum(present.sum(1), 4) * (1 + (present * signed).any(1))
    share = np.ceil(effort * share * min(1, 16 / len(present)))
    share[0] *= 2
    rows = np.repeat(present, share.astype(int), axis=0)
    widths = rng.choice([1.0, 2.0, 5.0, 14.0], (len(rows), 1))
    signs = np.where(signed & (rng.random(rows.shape) < 0.4), -1, 1)
    return np.vstack([present, rows * signs * np.exp(widths * rng.normal(size=rows.shape))]) + 0.0


def solve_from(
    kinetics: Kinetics, starts: np.ndarray, values: Values, rounds: int = 50
) -> np.ndarray:
    """The equilibrium that each row leads to, or NaN."""
    states = polish(kinetics, descend(kinetics, starts, values, rounds), values)

    def holds(species: int, factor: float) -> np.ndarray:
        moved = states * np.where(np.arange(states.shape[1]) == species, factor, 1)
        return backward_error(kinetics, moved, values) < 1e-12

    # A species that has run off towards zero or infinity drops out of the balance by round-off.
    # One that is truly free drops out at every size.
    lost = np.zeros(len(states), bool)
    with np.errstate(all="ignore"):
        for i in range(states.shape[1]):
            hidden = (states[:, i] != 0) & holds(i, 1.4142)
            if hidden.any():
                free = holds(i, 1e25) & holds(i, 1e-25)
                lost |= hidden & holds(i, np.e) & ~free
    return confirm(kinetics, states, values, lost)


def _distance(states: np.ndarray, state: np.ndarray) -> np.ndarray:
    return (abs(states - state) / np.maximum(abs(states) + abs(state), 1e-300)).max(-1)


def _on_a_continuum(kinetics: Kinetics, states: np.ndarray, values: Values) -> np.ndarray:
    """Whether a step along the Jacobian's null space leads to another equilibrium."""
    matrix, _ = scaled_jacobian(kinetics, states, values)
    absent = np.eye(states.shape[1]) * (states == 0)[:, None, :]
    _, singular, directions = np.linalg.svd(np.concatenate([matrix, absent], axis=1))
    result = singular[:, -1] < 1e-11
    for length in (0.01, 0.1):
        start = states[result] * (1 + length * directions[result, -1])
        moved = confirm(kinetics, polish(kinetics, start, values), values)
        result[result] = _distance(moved, start) < 0.1 * length / np.sqrt(states.shape[1])
    return result


def locate(kinetics: Kinetics, state: np.ndarray, values: Values) -> Root:
    """A known equilibrium as a `Root`."""
    return Root(state, isolated=not _on_a_continuum(kinetics, state[None], values)[0])


def _distinct(kinetics: Kinetics, states: np.ndarray, values: Values) -> list[Root]:
    """One root for each group of states that the kinetics cannot tell apart."""
    states = states[np.isfinite(states).all(-1)]
    states = states[np.sort(np.unique(states, axis=0, return_index=True)[1])]
    plainness = abs(np.log(np.where(states == 0, 1, abs(states)))).sum(-1) + 9 * (states < 0).sum(
        -1
    )
    states = states[np.argsort(plainness, kind="stable")]
    loose = _on_a_continuum(kinetics, states, values)
    roots: list[Root] = []
    while len(states) and len(roots) < MOST_ROOTS:
        first = states[0]
        if loose[0]:
            same = loose & ((states == 0) == (first == 0)).all(-1)
            roots.append(Root(first, isolated=False))
        else:
            distance = _distance(states, first)
            between = backward_error(kinetics, 0.57 * states + 0.43 * first, values)
            same = (distance < 1e-13) | ((distance < 0.05) & (between <= ROUND_OFF))
            centre = (states[same].min(0) + states[same].max(0)) / 2
            roots.append(Root(centre, uncertainty=2 * float(distance[same].max())))
        states, loose = states[~same], loose[~same]

    def ends_a_continuum(root: Root) -> bool:
        wider = [
            r for r in roots if not r.isolated and (r.state != 0).sum() > (root.state != 0).sum()
        ]
        starts = [np.where(root.state == 0, 1e-3 * other.state, root.state) for other in wider]
        moved = polish(kinetics, np.reshape(starts, (-1, len(root.state))), values)
        return any(
            (abs(point - root.state) < 0.02 * abs(other.state) + 0.02 * abs(root.state)).all()
            and (abs(point) > 1e-5 * abs(other.state))[other.state != 0].all()
            for point, other in zip(moved, wider, strict=True)
        )

    return [root for root in roots if not ends_a_continuum(root)]


def search(kinetics: Kinetics, values: Values, effort: int = 40) -> list[Root]:
    """Search widely, then around each root found: its neighbours may have narrow basins."""
    rng = np.random.default_rng(0)
    found = solve_from(kinetics, spread_starts(kinetics, effort, rng), values)
    roots = _distinct(kinetics, found, values)
    if centres := [root.state for root in roots[:50] if root.isolated]:
        near = np.repeat(centres, effort, axis=0)
        widths = rng.choice([1e-4, 0.01, 0.1, 0.4, 1.0, 2.0], (len(near), 1))
        more = solve_from(kinetics, near * np.exp(widths * rng.normal(size=near.shape)), values)
        roots = _distinct(kinetics, np.vstack([found, more]), values)
    return roots

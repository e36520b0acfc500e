"""The special points of a curve: the zeros of its test functions."""

from __future__ import annotations

import itertools

import numpy as np

from .curves import Arc, Curve, Path

#: Distances from a singular point, in steps, at which the fine tests are sampled too.
_GRADES = 0.9 * 3.0 ** -np.arange(15)


def _suspects(g: np.ndarray) -> list[int]:
    """The intervals between samples of a test function that may hold zeros of it."""
    found = []
    for i in range(len(g) - 1):
        pair, around = g[i : i + 2], g[max(i - 1, 0) : i + 3]
        if not np.isfinite(pair).all():
            continue
        if (pair[0] > 0) != (pair[1] > 0):
            # A function that only touches zero, or stays there, does not cross it.
            k = i + int(pair[1] == 0)
            beside = np.sign(g[max(k - 1, 0) : k + 2])
            if pair.all() or ((beside == 0).sum() == 1 and abs(beside.sum()) < 2):
                found.append(i)
        elif abs(pair).min() == abs(around).min() < 0.5 * abs(around).max():
            # Two zeros within one step leave no change of sign, but a dip towards zero.
            found += [i] if len(set(np.sign(around))) == 1 else []
    return found


_Mark = tuple[int, float, str]  # a step, a place on its arc, and the test that vanishes there


def _fine_marks(curve: Curve, path: Path, arcs: list[Arc], singular: list[float]) -> list[_Mark]:
    """The zeros of the fine tests, from samples that crowd towards each singular place.

    Places count steps along the path. The samples beside a zero are marked too, with no kind.
    """
    if not curve.fine_tests(path.points[0]):
        return []
    extra = np.add.outer(np.unique(np.round(singular, 9)), [*_GRADES, *-_GRADES]).ravel()
    places = np.union1d(np.arange(len(path.points)), extra[(extra > 0) & (extra < len(arcs))])
    places = places[~np.isin(places, singular)]
    rows = [
        curve.fine_tests(arcs[int(t)].at(2 * (t % 1) - 1)[0] if t % 1 else path.points[int(t)])
        for t in places
    ]
    marks: list[_Mark] = []
    for kind in rows[0]:
        g = np.array([row[kind] for row in rows])
        on_path = g[places % 1 == 0]
        if not (abs(on_path) > 0).any():  # between the points, round-off is larger
            continue
        for i in _suspects(g):
            step = int(places[i])
            low, high = (2 * (places[i : i + 2] - step) - 1).tolist()
            zeros = arcs[step].zeros(
                lambda x, _, n=kind: curve.fine_tests(x)[n], (g[i], g[i + 1]), (low, high)
            )
            marks += [(step, s, kind) for s in zeros]
            marks += [(step, s, "") for s in (low, high) if zeros and abs(s) < 1]
    return marks


def with_events(curve: Curve, path: Path) -> Path:
    """Insert the zeros of the test functions."""
    points, values = path.points, []
    if len(points) < 2:
        return path
    for x, tangent in zip(points, path.tangents, strict=True):
        values.append(curve.tests(x, tangent / np.linalg.norm(tangent / curve.units(x))))
    arcs, marks = [Arc(curve, a, b) for a, b in itertools.pairwise(points)], list[_Mark]()
    for kind in values[0]:
        g = np.array([row[kind] for row in values])
        for i in _suspects(g):
            zeros = arcs[i].zeros(lambda x, t, n=kind: curve.tests(x, t)[n], (g[i], g[i + 1]))
            marks += [(i, s, kind) for s in zeros]
    singular = [i + (s + 1) / 2 for i, s, _ in marks]
    singular += [t for t, end in zip((0, len(arcs)), path.ends, strict=True) if end.reason.singular]
    marks += _fine_marks(curve, path, arcs, singular)
    waiting = sorted(set(marks), reverse=True)
    result = Path(points[:1], path.tangents[:1], [], path.ends)
    for i, arc in enumerate(arcs):
        while waiting and waiting[-1][0] == i:
            _, s, kind = waiting.pop()
            x, tangent = arc.at(s)
            if kind:
                result.events.append((len(result.points), kind))
            result.points.append(x)
            result.tangents.append(tangent)
        result.points.append(points[i + 1])
        result.tangents.append(path.tangents[i + 1])
    return result

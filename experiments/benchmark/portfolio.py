"""Every problem against its peers, as two tables and a plot."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rdpatterns.display import Table
from rdpatterns.plot.style import COLOURS, finish, new_figure

from . import contestants as by
from . import periodic, periodic_peers
from . import problems as on
from .contestants import Contestant
from .problems import AnyProblem, Problem
from .races import Entry, race


@dataclass(frozen=True)
class Row:
    """`peers` lists the likeliest winner of each kind first. The quick mode races `quick`."""

    problem: AnyProblem
    peers: tuple[Callable[..., Contestant], ...]
    steppers: tuple[str, ...]
    quick: int = 1


def _variants(peer: Callable[..., Contestant], *settings: object) -> Iterator[Callable]:
    return (lambda problem, s=setting: peer(problem, s) for setting in settings)


def _diffrax(*methods: str) -> tuple[Callable, ...]:
    return tuple(_variants(by.diffrax, *methods))


def _padded(problem: Problem) -> Contestant:
    return by.diffrax(problem, "Euler", fluxes=False)


def _fourth_order(problem: periodic.Periodic, orders: dict[int, int], method: str) -> Row:
    """`orders` has exponax's orders, the best first, each with the steps from which to search.

    py-pde is so slow that it runs only with its best `method`, on its faster back end.
    """
    best, *rest = (partial(periodic_peers.exponax, order=k, first=n) for k, n in orders.items())
    py_pde = partial(periodic_peers.py_pde, method=method, backend="jax")
    peers = best, py_pde, *rest, partial(best, kept=2 / 3)
    return Row(problem, peers, ("adams", "etdrk4"))


_EXPONAX, _CELLS = tuple(_variants(by.exponax, 4, 2)), ("rock4", "rkc")
_PY_PDE = tuple(_variants(by.py_pde, "jax"))
ROWS = {
    "home": Row(on.ALLEE, _EXPONAX, ("adams", "etdrk4")),
    "five-point": Row(
        on.FIVE_POINT, (*_diffrax("Euler"), by.c_euler, _padded, *_PY_PDE), ("adams", *_CELLS)
    ),
    "disc": Row(on.DISC, _diffrax("Euler"), _CELLS),
    "ring": Row(on.RING, _diffrax("Euler"), _CELLS),
    "coast": Row(on.COAST, _diffrax("Euler"), _CELLS),
    "varying": Row(on.VARYING, _diffrax("Euler"), _CELLS),
    "cross": Row(on.CROSS, _diffrax("Euler"), _CELLS),
    "spiral": Row(
        on.SPIRAL, (*_diffrax("Bosh3"), by.c_spiral, *_diffrax("Heun", "Tsit5")), _CELLS, 2
    ),
    "invasion": Row(on.INVASION, _diffrax("Tsit5", "Bosh3"), ("rock4",)),
    "pdebench": Row(
        on.PDEBENCH, (*_diffrax("Heun", "Bosh3", "Euler"), *_EXPONAX), ("rock4", "adams"), 2
    ),
    "sciml": Row(on.SCIML, _EXPONAX, ("adams", "etdrk4")),
    "gray-scott": Row(on.GRAY_SCOTT, _EXPONAX, ("adams", "etdrk4")),
    "3d": Row(on.BRUSSELATOR, _EXPONAX, ("adams", "etdrk4")),
    "stiff": Row(
        on.STIFF, tuple(_variants(by.implicit, "gmres", "BDF", "sparse")), ("rosenbrock", "rock4")
    ),
    "swift-hohenberg": _fourth_order(periodic.SWIFT_HOHENBERG, {4: 170, 3: 230, 2: 1000}, "Euler"),
    "cahn-hilliard": _fourth_order(periodic.CAHN_HILLIARD, {3: 320, 4: 270, 2: 820}, "Euler"),
    "kuramoto-sivashinsky": _fourth_order(
        periodic.KURAMOTO_SIVASHINSKY, {4: 340, 3: 760}, "RungeKutta"
    ),
    "chaos": _fourth_order(periodic.CHAOS, {4: 1300}, "RungeKutta"),
}


def run(row: Row, repeats: int, quick: bool) -> list[Entry]:
    """The default first, and our best setting by hand last, unless it is `quick`."""
    field = [by.default(row.problem)]
    field += [peer(row.problem) for peer in (row.peers[: row.quick] if quick else row.peers)]
    field += [] if quick else [by.ours(row.problem, stepper) for stepper in row.steppers]
    return race(row.problem, field, repeats)


def alone(row: Row, repeats: int) -> str:
    """Our default, with no peers."""
    (entry,), run = race(row.problem, [by.default(row.problem)], repeats), row.problem.run().attrs
    steps = f"{run['stepper']}, {run['steps']} steps, {run['rejected_steps']} rejected"
    return f"{row.problem.name}: {steps}, error {entry.error:.1e}, {entry.seconds:.3g} s"


def _best_peer(entries: list[Entry]) -> Entry:
    """The fastest library. A C loop written for the one problem is a yardstick, and no peer."""
    peers = (e for e in entries if not e.contestant.name.startswith(("rdpatterns", "C ")))
    return min(peers, key=lambda entry: entry.seconds)


def summary(results: dict[AnyProblem, list[Entry]]) -> Table:
    rows = []
    for problem, (own, *others) in results.items():
        peer, by_hand = _best_peer(others), others[-1].contestant.name.startswith("rdpatterns")
        rows.append(
            [
                problem.name,
                f"{problem.cells}{'²³'[problem.ndim - 2]}",
                own.contestant.describe(1),
                f"{own.error:.0e}",
                f"{own.seconds:.3g}",
                f"{peer.contestant.name}: {peer.contestant.describe(peer.effort)}",
                f"{peer.seconds:.3g}",
                f"**{peer.seconds / own.seconds:.1f}**",
                f"{own.seconds / others[-1].seconds:.2f}" if by_hand else "",
            ]
        )
    header = ["problem", "cells", "stepper", "error", "s", "best peer", "its s", "ratio"]
    return Table([*header, "default / by hand"], rows)


def others(results: dict[AnyProblem, list[Entry]]) -> Table:
    rows = [
        [
            problem.name,
            e.contestant.name,
            e.contestant.describe(e.effort),
            f"{e.error:.0e}",
            f"{e.seconds:.3g}",
            f"{e.seconds / own.seconds:.2f}",
        ]
        for problem, (own, *rest) in results.items()
        for e in rest
        if e is not _best_peer(rest)
    ]
    return Table(["problem", "solver", "best setting", "error", "s", "× our default"], rows)


def draw(results: dict[AnyProblem, list[Entry]], path: Path) -> None:
    figure = new_figure(7.2, 0.3 * len(results) + 1.3)
    axes, pairs = figure.subplots(), [(e[0], _best_peer(e)) for e in results.values()]
    places, (own, peers) = (
        range(len(pairs)),
        ([e.seconds for e in side] for side in zip(*pairs, strict=True)),
    )
    axes.hlines(places, own, peers, color="0.8", zorder=1)
    axes.semilogx(own, places, "o", color=COLOURS[0], label="rdpatterns, default settings")
    axes.semilogx(peers, places, "s", color=COLOURS[1], label="best peer, best setting")
    for place, (ours, peer) in enumerate(pairs):
        text = f"{peer.contestant.name}, {peer.seconds / ours.seconds:.1f}×"
        edge = max(peer.seconds, ours.seconds), place
        axes.annotate(text, edge, (7, 0), textcoords="offset points", va="center", fontsize="small")
    axes.set_yticks(places, [problem.name for problem in results])
    axes.set(xlabel="seconds to an error of $10^{-3}$", xlim=(min(own) / 1.6, max(peers) * 6))
    axes.invert_yaxis()
    axes.grid(axis="x", color="0.92")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    finish(figure, path)

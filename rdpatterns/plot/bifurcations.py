"""Bifurcation diagrams: solid where stable, dashed where unstable, with labelled points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..analysis.branches import Limit
from ..dynamics.bifurcations.diagram import Diagram
from ..dynamics.bifurcations.loci import Loci
from ..dynamics.points import LABELS
from ..storage.paths import PathLike
from .labels import Label, place_labels
from .style import BLUE, GREEN, ORANGE, RED, finish, new_figure, plain, runs, side_legend, symbol

_SPATIAL = {
    "turing": (ORANGE, "Turing unstable"),
    "turing-hopf": (ORANGE, "Turing unstable"),
    "wave": (GREEN, "wave unstable"),
}


def _label_points(axes: Any, marks: Sequence[tuple[float, float, str]]) -> None:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    room = 1e-3 * (right - left), 1e-3 * (top - bottom)
    for x, y, _ in marks:
        if left - room[0] <= x <= right + room[0] and bottom - room[1] <= y <= top + room[1]:
            axes.plot(x, y, "o", color=RED, markersize=4, zorder=5, clip_on=False)
    side_legend(axes)
    place_labels(axes, [Label(*mark) for mark in marks])


def _cycle_lines(axes: Any, diagram: Diagram, measures: Sequence[Any]) -> None:
    for branch in diagram.cycles:
        # At a special point a multiplier is on the unit circle, so the neighbour decides.
        margins = np.array(
            [np.log(max(abs(cycle.multipliers[1]), 1e-300)) for cycle in branch.cycles]
        )
        for stable, part in runs(margins[:-1] + margins[1:] < 0):
            name, style = ("stable cycle", "-") if stable else ("unstable cycle", "--")
            for measure in measures:
                heights = [measure(cycle) for cycle in branch.cycles[part]]
                axes.plot(
                    branch.values[part], heights, style, color=BLUE, linewidth=1.3, label=name
                )


def _cut_off_poles(axes: Any, diagram: Diagram, index: int, marked: list[float]) -> None:
    """Scale the figure to the branches where they keep clear of their vertical asymptotes."""
    branches, heights = diagram.branches, [0, *marked]
    poles = [b.values[i] for b in branches for i in (0, -1) if b.ends[i].reason is Limit.UNBOUNDED]
    for branch in branches if poles else ():
        clear = abs(branch.values[:, None] - poles).min(axis=1) > 0.02 * np.ptp(diagram.span)
        heights += branch.states[clear, index].tolist()
    if poles and (margin := 0.3 * np.ptp(heights)):
        low = min(heights) - margin * (0.15 if diagram.model.nonnegative else 1)
        axes.set_ylim(*np.clip(axes.get_ylim(), low, max(heights) + margin))


def plot_diagram(
    diagram: Diagram,
    path: PathLike | None = None,
    *,
    species: str | None = None,
    period: bool = False,
) -> Figure:
    """Draw a one-parameter diagram, and save the figure if there is a `path`.

    Args:
        species: The one to show. By default the first. Cycles show its least and largest value.
        period: Whether to show the cycles' periods instead.
    """
    model, figure = diagram.model, new_figure(7.6, 4.8, managed=path is None)
    model.check_species([name := species or model.species[0]], "species")
    axes, index = figure.subplots(), model.species.index(name)
    axes.set(xlabel=symbol(diagram.parameter), xlim=diagram.span, title=plain(model.name))
    marks = []
    if period:
        _cycle_lines(axes, diagram, [lambda cycle: cycle.period])
        axes.set(ylabel="period", xlim=(None, None))
        axes.autoscale()
        marks = [
            (p.value, p.period or 2 * np.pi / (p.frequency or 1), LABELS[p.kind])
            for p in diagram.points
            if p.period or p.frequency
        ]
    for branch in () if period else diagram.branches:
        values, heights = branch.values, branch.states[:, index]
        for stable, part in runs(np.isin(branch.stretches, ("stable", "turing", "wave"))):
            style: dict[str, Any] = (
                {"linestyle": "-", "linewidth": 1.7}
                if stable
                else {"linestyle": "--", "linewidth": 1}
            )
            axes.plot(
                values[part], heights[part], "k", label="stable" if stable else "unstable", **style
            )
        for verdict, part in runs(branch.stretches):
            if verdict in _SPATIAL:
                colour, text = _SPATIAL[verdict]
                axes.plot(
                    values[part],
                    heights[part],
                    color=colour,
                    linewidth=7,
                    alpha=0.6,
                    solid_capstyle="butt",
                    zorder=1,
                    label=text,
                )
    if not period:
        _cycle_lines(
            axes, diagram, [lambda c: c.states[:, index].min(), lambda c: c.states[:, index].max()]
        )
        axes.set_ylabel(symbol(name))
        shown = (p for p in diagram.points if p.kind != "neutral-saddle")
        marks = [(p.value, p.state[name], LABELS[p.kind]) for p in shown]
        marks += [(o.value, o.state[name], o.kind[0].upper()) for o in diagram.onsets]
        _cut_off_poles(axes, diagram, index, [height for _, height, _ in marks])
    _label_points(axes, marks)
    return finish(figure, path)


def plot_curves(loci: Loci, path: PathLike | None = None) -> Figure:
    """Draw fold and Hopf curves over two parameters, and save the figure if there is a `path`."""
    figure = new_figure(7.6, 4.8, managed=path is None)
    axes, ((across, x), (up, y)) = figure.subplots(), loci.ranges.items()
    axes.set(xlabel=symbol(across), ylabel=symbol(up), xlim=x, ylim=y, title=plain(loci.model.name))
    for curve in loci.curves:
        if curve.kind == "fold":
            axes.plot(*curve.values.T, "k", linewidth=1.4, label="fold")
            continue
        for soft, part in runs(
            np.nan_to_num(curve.lyapunov[:-1]) + np.nan_to_num(curve.lyapunov[1:]) < 0
        ):
            name, style = ("supercritical Hopf", "-") if soft else ("subcritical Hopf", "--")
            axes.plot(*curve.values[part].T, style, color=BLUE, linewidth=1.4, label=name)
    _label_points(
        axes, [(p.parameters[across], p.parameters[up], LABELS[p.kind]) for p in loci.points]
    )
    return finish(figure, path)

"""Labels for points, placed clear of each other, of the points and of the curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

_SIZE = 8.5  # of the letters. All lengths are in points
_GAPS = (4, 12, 22, 36, 54)
_WAYS = np.exp(2j * np.pi * (np.array([1, 3, 7, 5, 2, 6, 0, 4, *np.arange(0.5, 8)]) / 8))


class Label(NamedTuple):
    x: float
    y: float
    text: str
    colour: Any = "k"
    bold: bool = False


def _ink(axes: Axes, scale: float) -> np.ndarray:
    """Points along all the lines, no more than 3 apart."""
    parts = [np.empty((0, 2))]
    for line in axes.lines:
        corners = line.get_transform().transform(line.get_xydata()) * scale
        corners = corners[np.isfinite(corners).all(axis=1)].clip(-3000, 3000)
        if len(corners) > 1 and line.get_linestyle() != "None":
            along = np.cumsum(np.pad(np.hypot(*np.diff(corners, axis=0).T), (1, 0)))
            places = np.linspace(0, along[-1], 2 + int(along[-1] / 3))
            corners = np.stack([np.interp(places, along, column) for column in corners.T], 1)
        parts.append(corners)
    return np.concatenate(parts)


def _merged(labels: Sequence[Label], places: np.ndarray) -> list[tuple[Label, np.ndarray]]:
    """Points that the eye cannot tell apart share one label."""
    groups: list[tuple[list[Label], np.ndarray]] = []
    for label, place in zip(labels, places, strict=True):
        for members, centre in groups:
            if np.hypot(*(place - centre)) < 5 and members[0][3:] == label[3:]:
                members.append(label)
                break
        else:
            groups.append(([label], place))
    return [
        (m[0]._replace(text=", ".join(dict.fromkeys(one.text for one in m))), at)
        for m, at in groups
    ]


def place_labels(axes: Axes, labels: Sequence[Label]) -> None:
    """Call it last, as it fixes the figure's layout. A distant label gets a line to its point."""
    figure: Any = axes.get_figure(root=True)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    scale, frame = 72 / figure.dpi, axes.bbox.get_points() * 72 / figure.dpi
    places = axes.transData.transform(np.reshape([label[:2] for label in labels], (-1, 2))) * scale
    inside = ((places > frame[0] - 1) & (places < frame[1] + 1)).all(axis=1)
    places, ink = places[inside], _ink(axes, scale)
    groups = _merged([label for label, shown in zip(labels, inside, strict=True) if shown], places)
    boxes = np.empty((0, 2, 2))  # the centre and the half sizes of each label so far
    leaders = np.empty((0, 2))
    # The most crowded choose first.
    for label, place in sorted(
        groups, key=lambda group: -(np.hypot(*(places - group[1]).T) < 30).sum()
    ):
        style = {
            "color": label.colour,
            "fontsize": _SIZE,
            "fontweight": "bold" if label.bold else "normal",
        }
        trial = axes.text(0, 0, label.text, **style)
        half = trial.get_window_extent().size * scale / 2 + 1.2
        trial.remove()
        options = []
        for gap in _GAPS:
            for way in _WAYS:
                unit = np.array([way.real, way.imag])
                centre = place + unit * (gap + (half / np.maximum(abs(unit), 1e-9)).min())
                line = (
                    place + np.outer(np.linspace(0, gap, gap // 2), unit)
                    if gap > _GAPS[0]
                    else leaders[:0]
                )
                cost = (
                    gap / 40 + 30 * ((centre - half < frame[0]) | (centre + half > frame[1])).any()
                )
                cost += 20 * (abs(boxes[:, 0] - centre) < boxes[:, 1] + half).all(axis=1).sum()
                cost += 5 * (abs(places - centre) < half + 2.5).all(axis=1).sum()
                cost += 3 * (abs(leaders - centre) < half).all(axis=1).any()
                cost += 3 * (abs(line[:, None] - boxes[:, 0]) < boxes[:, 1]).all(axis=2).any()
                crossed = (abs(ink - centre) < half).all(axis=1).sum()
                options.append((cost + bool(crossed) + min(crossed, 20) / 20, gap, centre, line))
        _, gap, centre, line = min(options, key=lambda option: option[0])
        boxes, leaders = np.concatenate([boxes, [[centre, half]]]), np.concatenate([leaders, line])
        arrow = {"arrowstyle": "-", "linewidth": 0.5, "color": "0.35", "shrinkA": 0, "shrinkB": 2}
        axes.annotate(
            label.text,
            label[:2],
            tuple(centre - place),
            textcoords="offset points",
            ha="center",
            va="center",
            zorder=7,
            annotation_clip=False,
            arrowprops=arrow if gap > _GAPS[0] else None,
            path_effects=[patheffects.withStroke(linewidth=2, foreground="w")],
            bbox={"pad": 1, "facecolor": "none", "edgecolor": "none"},
            **style,
        )

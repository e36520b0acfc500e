"""What a model and a domain say about space, brought onto the cells: arrays, a mask and walls."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import Error, located
from ..formulas import expression as ex
from ..formulas.derivative import differentiate
from ..formulas.expression import Expr, evaluate
from ..model.model import Model
from ..model.parameters import is_array
from ..notes import Note, tell
from ..space.axes import time_dim
from ..space.boundary import Condition
from ..space.box import Box, Region, as_region, fitted
from ..space.domain import Domain, Layout
from ..space.growth import check_factor
from ..space.nodes import on_nodes
from ..space.sampling import on_cells, stretched
from ..storage.maps.arrays import read_array
from ..storage.maps.calendars import model_times

#: Per species and per axis, x first, the condition on each wall, with its values as trees.
Walls = tuple[tuple[tuple[Condition, ...], ...], ...]
_TOUCHES = (
    'The habitat touches the box at {walls}. There it has zero flux, and not the "edge" condition. '
    'Leave a margin around the mask, or give the walls a condition under "default".'
)


def loaded(source: Any, name: str) -> Any:
    """The array in a file, or the array itself."""
    return read_array(source, name) if isinstance(source, str | os.PathLike | Mapping) else source


def cell_values(source: Any, name: str, box: Domain, array: Any = None) -> np.ndarray:
    """An array, or the one in a file, at the cells. A file without coordinates covers the box."""
    array = loaded(source, name) if array is None else array
    from_file = array is not source and isinstance(array, np.ndarray)
    return _sampled(array, as_region(box), stretched if from_file else on_cells)


def _sampled(
    array: Any, box: Region, on_box: Callable[..., np.ndarray], timed: bool = False
) -> np.ndarray:
    if isinstance(box, Box):
        return on_box(array, box)
    return on_nodes(array, box, lambda around: on_box(array, around), timed)


@dataclass(frozen=True)
class Habitat:
    """`fields` holds the coordinates and the array parameters; `series` those with times too."""

    fields: dict[str, np.ndarray]
    series: dict[str, tuple[np.ndarray, np.ndarray]]
    mask: np.ndarray | None

    def at_start(self) -> dict[str, Any]:
        first = {
            name: values[max(0, int(np.searchsorted(times, 0, "right")) - 1)]
            for name, (times, values) in self.series.items()
        }
        return {"t": 0.0, **self.fields, **first}

    def inside(self, values: np.ndarray) -> np.ndarray:
        """The values in the habitat's cells."""
        return values if self.mask is None else np.broadcast_to(values, self.mask.shape)[self.mask]

    def filled(self, values: np.ndarray) -> np.ndarray:
        """With a harmless value outside the habitat, where there may be NaN."""
        return (
            values if self.mask is None else np.where(self.mask, values, self.inside(values).mean())
        )

    def checked(self, values: np.ndarray) -> np.ndarray:
        if count := np.count_nonzero(~np.isfinite(self.inside(values))):
            raise Error(
                f"{count:,} cells are NaN or infinite, as nodata is. Give each a finite value, or "
                'mask them out: mask = "K > -1e30" keeps the cells where a parameter K has one.'
            )
        return self.filled(values)


def _mask(model: Model, box: Domain, known: Mapping[str, Any]) -> np.ndarray | None:
    if box.mask is None:
        return None
    with located("mask"):
        if is_array(box.mask):
            array = loaded(box.mask, "mask")
            if array is not box.mask and isinstance(array, np.ndarray):
                array = array.clip(0, 1)  # so that a cell is inside if half its pixels are
            values = cell_values(box.mask, "mask", box, array)
        else:
            lengths = box.lengths()
            tree = model.parse(box.mask, "", lengths)
            if unknown := sorted(tree.names - {*known, *lengths, *model.parameters}):
                raise Error(
                    f"It may use the box's coordinates and the parameters, and not '{unknown[0]}'."
                )
            values = evaluate([tree], {**known, **lengths, **model.parameters})[0]
        mask = np.broadcast_to(values >= 0.5 if is_array(box.mask) else values > 0, box.shape)
        if not mask.any():
            raise Error("No cell is inside. The habitat is where it is true, 1 or white.")
    if isinstance(box := _fitted(model, box), Box) and (walls := box.walls_beside_edge(mask)):
        tell(Note(_TOUCHES, {"walls": ", ".join(walls)}))
    return mask


def read_habitat(model: Model, box: Domain) -> Habitat:
    if absent := sorted(model.coordinates - {*box.axes, "t"}):
        raise Error(
            f"The model uses '{absent[0]}', which is neither a parameter nor an axis of this "
            f"{getattr(box, 'kind', 'box')}."
        )
    fields = {axis: c for axis, c in box.mesh().items() if axis not in model.given}
    series = {}
    for name, source in model.arrays.items():
        with located(f"parameters.{name}"):
            array = loaded(source, name)
            if (time := time_dim(array)) is not None:
                if time not in array.coords:
                    raise Error("Give it a time coordinate, in the model's unit of time.")
                times = model_times(array[time], from_file=array is not source)
                order = np.argsort(times, kind="stable")
                frames = functools.partial(on_cells, timed=True)
                series[name] = times[order], _sampled(array, as_region(box), frames, True)[order]
            else:
                fields[name] = cell_values(source, name, box, array)
    habitat = Habitat(fields, series, _mask(model, box, fields))
    for name in model.arrays:
        with located(f"parameters.{name}"):
            if name in series:
                series[name] = (
                    series[name][0],
                    np.stack([habitat.checked(f) for f in series[name][1]]),
                )
            else:
                fields[name] = habitat.checked(fields[name])
    return habitat


def averaged(model: Model, box: Region | None, habitat: Habitat | None) -> Model:
    """The uniform model with each array at its mean, in the middle of the box and at t = 0."""
    if model.uniform:
        return model
    if box is None or habitat is None:
        raise Error("A model that varies in space or time needs a box with a size and cells.")
    sides = zip(box.axes, box.corner, box.size, strict=True)
    middle = {"t": 0.0, **{axis: low + side / 2 for axis, low, side in sides}}
    weights = habitat.inside(box.volumes()) if box.volumes().ndim else None
    values = {
        name: float(np.average(habitat.inside(habitat.at_start()[name]), weights=weights))
        for name in model.arrays
    }
    return model.replace(
        parameters={**model.given, **values, **{k: middle[k] for k in model.coordinates}}
    )


def _fitted(model: Model, box: Domain) -> Domain:
    parts, velocities = model.complex_fields, model.velocities
    for name, velocity in velocities.items():
        if any(rule.species == velocity for rule in box.rules):
            raise Error(
                f"boundary: {velocity} follows from the conditions on {name}. Give those instead."
            )
    return fitted(box, model.species, parts, velocities)


def read_layout(model: Model, box: Domain) -> Layout:
    """The layout that agrees with `read_walls`, which the species' names alone cannot tell."""
    return _fitted(model, box).layout(model.species)


def _for_velocity(model: Model, side: Condition) -> Condition:
    """The derivative of a condition in time."""
    velocities = model.velocities

    def rate(tree: Expr) -> Expr:
        arrays = tree.names & model.arrays.keys()
        unknown = {n for n in arrays if time_dim(loaded(model.arrays[n], n)) is not None}
        if unknown := unknown | tree.names & set(model.species) - velocities.keys():
            raise Error(
                f"boundary: an equation of second order in time needs the rate of change of its "
                f"boundary values, and that of '{min(unknown)}' is unknown. Write a formula in t."
            )
        carried = (differentiate(tree, u) * ex.name(v) for u, v in velocities.items())
        return ex.add(ex.ZERO if "t" in model.given else differentiate(tree, "t"), *carried)

    if rate(side.rate) is not ex.ZERO:
        raise Error(
            "boundary: with an equation of second order in time, the rate of a Robin wall cannot "
            "change in time. Make it constant."
        )
    return side.mapped(rate)


def read_walls(model: Model, box: Domain, equilibrium: Callable[[], Mapping[str, float]]) -> Walls:
    box, resting = _fitted(model, box), model.equilibrium_names
    model.check_species({rule.species for rule in box.rules if rule.species}, "boundary")
    velocities = set(model.velocities.values())

    def tree(source: Any) -> Expr:
        read = model.parse(source, "boundary", [*resting, *box.lengths()])
        if absent := sorted(read.names & {"y", "z"} - {*box.axes, *model.given, *model.species}):
            raise Error(f"boundary: the box has no axis '{absent[0]}'.")
        known = {key: equilibrium()[name] for key, name in resting.items() if key in read.names}
        lengths = {key: side for key, side in box.lengths().items() if key not in model.given}
        return ex.substitute(
            read, {key: ex.number(value) for key, value in (known | lengths).items()}
        )

    def parsed(name: str, side: Condition) -> Condition:
        read = replace(side.mapped(tree), rate=tree(side.rate))
        return _for_velocity(model, read) if name in velocities else read

    return tuple(
        tuple(tuple(parsed(name, side) for side in sides) for sides in box.conditions(name))
        for name in model.species
    )


def read_growth(model: Model, box: Domain) -> Expr | None:
    """The factor on each side, in t and the constant parameters. None if the box does not grow."""
    if (source := getattr(box, "growth", None)) is None:
        return None
    tree = model.parse(source, "growth")
    if "t" in (*model.given, *model.species):
        raise Error("growth: t must be the time, and the model has a 't' of its own. Rename that.")
    if others := sorted(tree.names - {"t", *model.parameters}):
        raise Error(
            f"growth: it may use t and the constant parameters, and not '{others[0]}'. The whole "
            "box grows by one factor."
        )
    if not abs((first := float(growth_at(model, tree, 0.0))) - 1) <= 1e-12:
        usable = 0 < first < np.inf
        fix = f"Divide it by {first:.15g}, and multiply the size by that" if usable else ""
        raise Error(
            f"growth must be 1 at t = 0, where the box has its given size, and it is {first:.15g}. "
            + (fix or 'Write it as in "1 + t/10" or "exp(t/10)"')
            + "."
        )
    return tree


def check_growth(model: Model, box: Domain, end: float) -> None:
    if (growth := read_growth(model, box)) is not None:
        check_factor(lambda times: growth_at(model, growth, times), end)


def growth_at(model: Model, growth: Expr, times: Any) -> np.ndarray:
    (factors,) = evaluate([growth], {**model.parameters, "t": np.asarray(times, float)})
    return np.array(np.broadcast_to(factors, np.shape(times)), float)

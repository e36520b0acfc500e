"""A `Scheme` joined with its numbers: a model's formulas, cell by cell.

The numbers are arguments of the compiled code. The methods take NumPy arrays too, where a run's
first state is made on the host.
"""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..formulas import expression as ex
from ..formulas.derivative import magnitude
from ..formulas.expression import Expr, evaluate
from ..model.kinetics import Kinetics
from ..space.transform import Array
from .scheme import Scheme
from .terms.base import Fields as Fields

#: What a stepper advances: one array for a `ModalSystem`, and `Fields` for a `CellSystem`.
State = Any
Numbers = dict[str, Any]
#: The earliest and the latest time at which formulas are evaluated.
Window = Any
ALL_TIMES = (-np.inf, np.inf)


def total(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def spread_evenly(size: int, count: int) -> np.ndarray:
    """Indices that sample evenly, whatever the period of a pattern: steps of the golden ratio."""
    return np.unique((np.arange(min(size, count)) * 0.6180339887 % 1 * size).astype(np.int32))


def materialized(arrays: Any) -> Any:
    """Compute arrays once. XLA would otherwise repeat their formulas wherever they are used.

    Use only the result from then on. XLA gives it the argument's buffer, and a kernel that reads
    the argument cell by cell may overwrite it while it still reads neighbours from the result.
    """
    # One barrier each: on a tiny grid, XLA aborts the process at a barrier over several arrays.
    return jax.tree.map(jax.lax.optimization_barrier, arrays)


@functools.lru_cache(maxsize=64)
def _parts(scheme: Scheme, names: frozenset[str]) -> dict[Expr, str]:
    """The largest parts of the formulas that vary with some of these names alone, each named."""
    nodes, others = ex.walk(tuple(scheme.trees())), {*scheme.varying, *scheme.kinetics.species}
    steady = {n for n in nodes if n.args and n.names & names and not n.names & others - names}
    roots = {*scheme.trees(), *(arg for node in nodes if node not in steady for arg in node.args)}
    return {node: f"<part {i}>" for i, node in enumerate(nodes) if node in steady & roots}


class System:
    """What both representations share: formulas, cell by cell."""

    def __init__(self, scheme: Scheme, numbers: Numbers, window: Window = ALL_TIMES) -> None:
        self.scheme, self.numbers, self.window = scheme, numbers, window
        self.shape = scheme.layout.shape  # of the fields that `cells` gives
        self.kinetics, self.dtype = scheme.kinetics, np.dtype(scheme.precision)
        general = scheme.transport.general
        #: The pointwise terms, which `reactions` evaluates.
        self.local = self.with_reactions(general.local) if general else self.kinetics
        self.past: Any = None  # a `Past`, if there are delays
        self.xp = xp = numbers["key"].__array_namespace__()
        self._values = {
            **numbers["parameters"],
            **{k: self.arrange(v) for k, v in numbers["fields"].items()},
        }
        self._series = {k: (times, self.arrange(v)) for k, (times, v) in numbers["series"].items()}
        #: The names whose values change during a run.
        self.changing = {*scheme.varying & {"t", *self._series}, *self.kinetics.species}
        # These are worked out here, outside the stepping loop.
        self._parts = _parts(scheme, scheme.varying - self.changing)
        for name, value in zip(
            self._parts.values(), evaluate(self._parts, self._values, xp), strict=True
        ):
            self._values[name] = self.hoisted(value)
        timed = "t" in scheme.varying and xp is not np
        arrays = (value for value in self._values.values() if timed and np.ndim(value))
        self._largest = {id(array): self.hoisted(abs(array).max()) for array in arrays}
        self._timed = _parts(scheme, scheme.varying & {"t"})

    def with_reactions(self, reactions: tuple[Expr, ...]) -> Kinetics:
        return Kinetics(self.kinetics.species, reactions, self.kinetics.nonnegative)

    def remembering(self, past: Any) -> Self:
        """The system whose delays read this past."""
        if not self.scheme.delays:
            return self
        other = copy.copy(self)
        other.past = past
        for name, part in vars(self).items():
            if isinstance(part, System):
                setattr(other, name, other if part is self else part.remembering(past))
        return other

    def hoisted(self, value: Array) -> Array:
        """A value that is computed once, and not again in each kernel of a loop."""
        return value if self.xp is np else materialized(value)

    def free(self, species: int, change: Array) -> Array:
        """A change in a species, with none in the cells whose values a wall sets."""
        return change

    def arrange(self, array: Array) -> Array:
        """An array over the cells, in the order in which this system holds them."""
        return array

    def constants(self, expressions: Sequence[Expr], t: Array | None = None) -> Array:
        """Formulas that are the same everywhere. They may depend on t if it is given."""
        timed = t is not None and any("t" in tree.names for tree in expressions)
        values = evaluate(expressions, self.values_at(t) if timed else self._values, self.xp)
        return self.xp.stack([self.xp.asarray(value, self.dtype) for value in values])

    def values_at(self, t: Array) -> dict[str, Any]:
        """Every name but the species. Arrays over time are interpolated linearly."""
        values = dict(self._values)
        if "t" in self.scheme.varying:
            shift = self.xp.clip(t, self.window[0], self.window[1]) - t
            t = t + (shift if self.xp is np else jax.lax.stop_gradient(shift))
            # In the precision of t, which may resolve a pulse that the fields' precision cannot.
            timed = (t, *evaluate(self._timed, {**values, "t": t}, self.xp))
            rows = zip(("t", *self._timed.values()), timed, strict=True)
            values |= {name: self.xp.asarray(value, self.dtype) for name, value in rows}
        for name, (times, frames) in self._series.items():
            position = self.xp.interp(t, times, np.arange(len(times), dtype=float))
            below = self.xp.floor(position).astype(int)
            low, high = frames[below], frames[self.xp.minimum(below + 1, len(times) - 1)]
            values[name] = low + (position - below).astype(self.dtype) * (high - low)
        return values

    def pointwise(
        self,
        expressions: Sequence[Expr],
        fields: Fields,
        t: Array,
        pick: Callable[[Array], Array] | None = None,
        **moved: Array,
    ) -> Fields:
        """Expressions at every cell. `pick` takes from each array the cells that `fields` are at.

        `moved` gives a coordinate another value, that of a wall.
        """
        values, xp = self.values_at(t), self.xp
        if pick:
            values = {k: pick(v) if np.ndim(v) else v for k, v in values.items()}
        values |= {**moved, **dict(zip(self.kinetics.species, fields, strict=True))}
        parts = self._timed if moved else self._parts | self._timed

        def rule(node: Expr, args: list[Expr]) -> Expr:
            return ex.name(parts[node]) if node in parts else ex.rebuild(node, args)

        results = evaluate(ex.fold(expressions, rule) if parts else expressions, values, xp)
        return tuple(xp.broadcast_to(xp.asarray(r, self.dtype), fields[0].shape) for r in results)

    def round_off(self, sizes: Array, t: Array, h: Array) -> Array:
        """Per species, the size of the terms that a step adds up, for species of these sizes."""

        def one_value(array: Array) -> Array:
            return self._largest.get(id(array), array[tuple(n // 2 for n in array.shape)])

        trees = [magnitude(f, True) for f in self.kinetics.guarded]
        for flux in (True, False):
            for row in self.scheme.walls:
                walls = (w for sides in row for w in sides if (w.kind == "flux") == flux)
                trees += [
                    ex.add(*(magnitude(w.value, True) for w in walls if "t" in w.value.names))
                ]
        terms = jnp.stack(self.pointwise(trees, tuple(sizes.astype(self.dtype)), t, one_value))
        reacting, entering, held = jnp.where(jnp.isfinite(terms), terms, 0).reshape(3, -1)
        return sizes + held + h * (reacting + entering * self.crossing())

    def crossing(self) -> Array:
        """The most wall that a cell has for its volume."""
        return 0.0

    def reactions(self, fields: Fields, t: Array) -> Fields:
        return self.pointwise(self.local.guarded, fields, t)

    def kinetic_jacobian(
        self,
        fields: Fields,
        t: Array,
        pick: Callable[[Array], Array] | None = None,
        local: bool = False,
    ) -> list[Fields]:
        """∂f_i/∂u_j in each cell, by i and j, with 0 where there is none.

        With `local`, it is that of `reactions`, and leaves out the general terms.
        """
        trees, count = (self.local if local else self.kinetics).jacobian_entries, len(fields)
        entries = self.pointwise(trees, fields, t, pick)
        entries = [self.xp.where(self.xp.isfinite(entry), entry, 0) for entry in entries]
        return [entries[i * count : (i + 1) * count] for i in range(count)]

    def picker(self, index: np.ndarray) -> Callable[[Array], Array]:
        """A function from an array over the cells to its values at some flat indices."""

        def pick(array: Array) -> Array:
            flat = self.xp.broadcast_to(array, self.shape).reshape(-1)
            return flat[index] if self.xp is np else flat.at[index].get(mode="promise_in_bounds")

        return pick

    def sampled_jacobians(
        self, fields: Fields, t: Array, index: np.ndarray, local: bool = False
    ) -> Array:
        """The kinetic Jacobian at some flat indices, shaped (species, species, cells)."""
        pick = self.picker(index)
        return self.xp.array(self.kinetic_jacobian(tuple(map(pick, fields)), t, pick, local))

    def cells(self, state: State) -> Fields:
        """The fields, in this system's order of cells."""
        raise NotImplementedError

    def from_cells(self, fields: Fields) -> State:
        raise NotImplementedError

    def encode(self, fields: Fields) -> State:
        """The state for fields in natural order."""
        return self.from_cells([self.arrange(field) for field in fields])

    def decode(self, state: State) -> Fields:
        raise NotImplementedError

    def cleaned(self, state: State) -> State:
        """Without any round-off that would grow unseen."""
        return state

    def solved(self, fields: Fields, t: Array) -> Fields:
        """Fields in this system's order of cells, with those that constraints give made anew."""
        raise NotImplementedError

    def fields(self, state: State, t: Array) -> Fields:
        """What a state stands for, in natural order, and with the constraints met."""
        return self.decode(state)

    def moments(self, state: State) -> tuple[Array, Array]:
        """The mean of each species, and its RMS about that, in float64."""
        raise NotImplementedError

    def edge(self, state: State, rtol: Array, early: Array = False) -> Array:
        """The size of each species at the edge of a truncated basis."""
        raise NotImplementedError

    def offsets(self) -> Array:
        """The part of each species' mean that the state leaves out."""
        return 0.0

"""Uniform equilibria: the states where every reaction vanishes."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display import Block, Printable, Table, show
from ..errors import Error
from ..formulas.parser import constant, positive
from ..formulas.tokens import valid_name
from ..model.kinetics import Kinetics
from ..model.model import Model, as_model
from ..storage.record import Record, describe
from . import stability
from .allee import allee_regime
from .roots.balance import backward_error, descend, polish
from .roots.residual import confirm
from .roots.search import MOST_ROOTS, Root, locate, search
from .steady import steady
from .waves.characteristic import Characteristic, ordinary
from .waves.relation import UNSURE, kernel_notes, rightmost

if TYPE_CHECKING:
    import xarray as xr

TIME_LIMIT = 5.0


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Printable):
    """A uniform steady state.

    Attributes:
        state: The value of each species.
        eigenvalues: Those of the kinetic Jacobian, by falling real part. Empty if it has none.
            Constraints are eliminated first. With a delay they are the rightmost roots: all that
            grow, and at least one for each species.
        kind: "stable node", "stable focus", "unstable node", "unstable focus", "saddle", "center",
            "degenerate" (a zero eigenvalue), "non-isolated" (one point of a line or surface of
            equilibria) or "no Jacobian".
        jacobian: J[i, j] = ∂f_i/∂u_j, or None. It treats a delayed value as the present one, and
            has a row for each constraint.
        note: What else there is to know about it.
    """

    state: dict[str, float]
    eigenvalues: np.ndarray
    kind: str
    jacobian: np.ndarray | None
    note: str = ""
    model: Model | None = field(default=None, kw_only=True)

    @property
    def vector(self) -> np.ndarray:
        return np.array(list(self.state.values()))

    @property
    def stable(self) -> bool:
        """Whether every small uniform perturbation decays."""
        return self.kind in ("stable node", "stable focus")

    @property
    def positive(self) -> bool:
        counted = steady(self.model).counted if self.model else slice(None)
        return bool((self.vector[counted] > 0).all())

    @property
    def isolated(self) -> bool:
        return self.kind != "non-isolated"

    def blocks(self) -> list[Block]:
        return [f"{self.kind} at {show(self.state)}" + (f" ({self.note})" if self.note else "")]

    def to_dict(self) -> dict[str, Any]:
        return {k: getattr(self, k) for k in ("state", "kind", "eigenvalues", "jacobian", "note")}

    def to_dataset(self) -> xr.Dataset:
        assert self.model is not None
        return Equilibria([self], self.model, False, "one state").to_dataset().isel(equilibrium=0)


class Equilibria(Printable, list[Equilibrium]):
    """A list of equilibria. `complete` says whether it is proved to hold them all."""

    def __init__(
        self, items: Iterable[Equilibrium], model: Model, complete: bool, method: str
    ) -> None:
        super().__init__(items)
        self.model, self.complete, self.method = model, complete, method

    @property
    def allee(self) -> str | None:
        """The Allee regime: "none", "weak" or "strong", or None if the notion does not apply."""
        return allee_regime(self.model)

    def blocks(self) -> list[Block]:
        count = f"{len(self)} equilibri{'um' if len(self) == 1 else 'a'}"
        status = "proved complete" if self.complete else "not proved complete"
        rows = [[*e.state.values(), e.kind, show(e.eigenvalues, 6)] for e in self]
        table = [Table([*self.model.species, "kind", "eigenvalues"], rows)] if rows else []
        notes = [f"At {show(e.state, 6)}: {e.note}." for e in self if e.note]
        notes += kernel_notes(self.model)
        notes += [f"Allee effect: {self.allee}."] if self.allee else []
        return [f"{count} ({status}: {self.method})", *table, *notes]

    def to_dict(self) -> dict[str, Any]:
        keys = ("complete", "method", "allee")
        return {**{key: getattr(self, key) for key in keys}, "equilibria": list(self)}

    def to_dataset(self) -> xr.Dataset:
        count = max([len(self.model.species), *(len(item.eigenvalues) for item in self)])
        spectra = np.full((len(self), count), complex(np.nan, np.nan))
        for row, item in zip(spectra, self, strict=True):
            row[: len(item.eigenvalues)] = item.eigenvalues
        record = Record({**describe(self.model), "complete": self.complete, "method": self.method})
        record.attrs["allee"] = self.allee
        record.add_states("equilibrium", self.model.species, [e.state for e in self])
        record.add("kind", ("equilibrium",), np.array([e.kind for e in self], str))
        record.add("eigenvalue", ("equilibrium", "index"), spectra)
        return record.to_dataset()


def _beyond_ordinary(model: Model, root: Root) -> tuple[np.ndarray, str]:
    """The roots of the uniform problem with a delay or a constraint, and any doubt of them."""
    problem = Characteristic.of(model, root.state[None], model.parameters, root.uncertainty)
    if not problem.defined[0]:
        return np.empty(0, complex), "a term is not differentiable here"
    if not problem.determined()[0]:
        return np.empty(0, complex), "the constraint is singular here"
    roots, complete = rightmost(problem, 0.0, problem.size)
    return roots, "" if complete else UNSURE[0].lower() + UNSURE[1:-1]


def examine(model: Model, root: Root) -> Equilibrium:
    """Linearise about a root, and classify it."""
    kinetics, values = model.kinetics, model.parameters
    state = dict(zip(model.species, (root.state + 0.0).tolist(), strict=True))
    jacobian = stability.linearise(kinetics, root.state, values)
    if not np.isfinite(jacobian).all():
        diagonal = dict(zip(model.species, np.diag(jacobian), strict=True))
        effects = [
            f"{'repels' if entry > 0 else 'attracts'} along {species}, where the slope is infinite"
            for species, entry in diagonal.items()
            if np.isinf(entry)
        ]
        note = "; ".join(effects) or "the reactions are not differentiable here"
        return Equilibrium(state, np.empty(0, complex), "no Jacobian", None, note, model=model)
    jacobian = np.where(
        abs(jacobian) <= stability.entry_errors(kinetics, root.state, values) / 4, 0.0, jacobian
    )
    errors = stability.entry_errors(kinetics, root.state, values, root.uncertainty)
    if ordinary(model):
        eigenvalues, note = stability.eigenvalues(jacobian, errors), ""
    else:
        eigenvalues, note = _beyond_ordinary(model, root)
        if not len(eigenvalues):
            return Equilibrium(state, eigenvalues, "no Jacobian", None, note, model=model)
    kind = stability.classify(eigenvalues[: len(model.species) - len(model.algebraic)])
    if not root.isolated:
        kind = "non-isolated"
        note = "one point of a line or surface of equilibria, as when a quantity is conserved"
    elif (abs(jacobian) <= errors).all() and ordinary(model):
        note = "the Jacobian is zero, so higher-order terms decide stability"
    return Equilibrium(state, eigenvalues, kind, jacobian, note, model=model)


def _marked(model: Model, roots: Iterable[Root]) -> tuple[Root, ...]:
    """Roots at one level of a conserved species are points of a line of equilibria."""
    return tuple(replace(root, isolated=False) if steady(model).levels else root for root in roots)


@functools.lru_cache(maxsize=256)
def _searched(kinetics: Kinetics, model: Model) -> tuple[Root, ...]:
    return tuple(search(kinetics, model.parameters))


def searched(model: Model, levels: np.ndarray | None = None) -> tuple[Root, ...]:
    """The roots that a search finds, with each conserved species at its value in `levels`."""
    return _marked(model, _searched(steady(model).kinetics(levels), model))


def listed(model: Model, roots: Iterable[Root], complete: bool, method: str) -> Equilibria:
    ordered = sorted(roots, key=lambda root: [float(f"{value:.11g}") for value in root.state])
    return Equilibria((examine(model, root) for root in ordered), model, complete, method)


@functools.lru_cache(maxsize=256)
def all_roots(model: Model, time_limit: float = TIME_LIMIT) -> tuple[tuple[Root, ...], bool, str]:
    """The roots, whether they are proved to be all, and how they were found."""
    from .roots.algebra import is_rational
    from .roots.budget import Budget, Intractable
    from .roots.exact import exact_roots

    reason, kinetics = "the kinetics are not rational", steady(model).kinetics()
    if is_rational(kinetics, model.parameters):
        try:
            roots = exact_roots(kinetics, model.parameters, Budget(time_limit))
            return _marked(model, roots), True, "exact elimination"
        except Intractable as error:
            reason = str(error)
    cut = f" that stopped at {MOST_ROOTS}" if len(searched(model)) >= MOST_ROOTS else ""
    return searched(model), False, f"numerical search{cut}, as {reason}"


def equilibria(model: Model | str, *, time_limit: float = TIME_LIMIT) -> Equilibria:
    """The uniform equilibria of a model, those on the boundary too, in order of their values.

    Rational kinetics are solved by exact elimination, which proves the list complete. Other
    kinetics, and those that need more work than about `time_limit` seconds allow, are searched
    numerically. The work is counted and not timed, so the result is the same on any machine.
    """
    model = as_model(model, ordinary=False)
    return listed(model, *all_roots(model, positive(time_limit, "time_limit")))


def _constrained(model: Model, state: np.ndarray) -> np.ndarray:
    """The state with the values that the constraints give in place of NaN."""
    unknown = np.isnan(state)
    names, rows = np.array(model.species), np.array(model.kinetics.reactions, object)
    potentials = unknown & np.isin(names, list(steady(model).rows.values()))
    state, unknown = np.where(potentials, 0, state), unknown & ~potentials
    if unknown.any():
        known = dict(zip(names[~unknown].tolist(), state[~unknown].tolist(), strict=True))
        wanted = tuple(names[unknown].tolist())
        signed = tuple(name for name in wanted if name in model.nonnegative)
        roots = search(
            Kinetics(wanted, tuple(rows[unknown]), signed), {**model.parameters, **known}
        )
        if len(roots) != 1 or not roots[0].isolated:
            raise Error(f"The constraints do not fix {', '.join(wanted)} here. Give a value too.")
        state[unknown] = roots[0].state
    return state


def read_state(model: Model, source: Equilibrium | Mapping[str, Any], what: str) -> np.ndarray:
    """The vector for a dict with a value for every species.

    The fields that constraints give, and the rates of those of second order, may be left out.
    """
    given = source.state if isinstance(source, Equilibrium) else source
    if not isinstance(given, Mapping):
        raise Error(f"'{what}' must be a dict of species and values, not {source!r:.60}.")
    given = {valid_name(name, "species"): value for name, value in given.items()}
    for name in (name for name in model.complex_fields if name in given):
        value = given.pop(name)
        parts = (value.real, value.imag) if isinstance(value, complex) else (value, 0)
        given |= dict(zip((f"{name}_real", f"{name}_imag"), parts, strict=True))
    model.check_species(given, what)
    given = dict.fromkeys(model.velocities.values(), 0) | given
    if missing := [name for name in model.species if name not in (*given, *model.algebraic)]:
        raise Error(f"'{what}' needs a value for every species. Add {', '.join(missing)}.")
    values = {s: constant(given[s], f"{what}.{s}", dict(model.parameters)) for s in given}
    state = np.array([values.get(name, np.nan) for name in model.species])
    return _constrained(model, state) if model.algebraic else state


class Nearest(dict[str, Any]):
    """As `at`, it stands for the equilibrium that is nearest to its values, however far."""


def remoteness(states: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The squared distance of each row, with each species relative to its size in the target."""
    scale = np.where(target == 0, abs(target).max() or 1, abs(target))
    return (((states - target) / scale) ** 2).sum(-1)


def equilibrium_at(model: Model, at: Equilibrium | Mapping[str, Any]) -> Equilibrium:
    """The equilibrium that `at` stands for. Values rounded to a few digits are refined."""
    if isinstance(at, Equilibrium) and at.model == model:
        return at
    values, start = model.parameters, read_state(model, at, "at")[None]
    kinetics, state = steady(model).kinetics(start[0]), start[0]
    if not backward_error(kinetics, state, values) < 1e-15:
        state = polish(kinetics, descend(kinetics, start, values), values)[0]
    state = confirm(kinetics, state[None], values)[0]
    if not np.allclose(state, start[0], rtol=0.05, atol=0):
        if isinstance(at, Nearest) and (roots := searched(model, start[0])):
            return examine(model, min(roots, key=lambda r: float(remoteness(r.state, start[0]))))
        others = listed(model, searched(model, start[0]), False, "")
        found = "; ".join(show(e.state, 6) for e in others[:8])
        raise Error(
            f"({show(start[0])}) is not an equilibrium: the reactions there are "
            f"{show(kinetics.rates(start[0], values), 3)}. Equilibria found: {found or 'none'}."
        )
    return examine(model, *_marked(model, [locate(kinetics, state, values)]))


def require_isolated(model: Model, boundary: bool, held: Kinetics | None = None) -> None:
    """Refuse a model whose equilibria form a line, where one point of it would mean nothing.

    `held` are its kinetics with the conserved species at their levels, if the caller holds them.
    """
    roots, counted = _searched(held, model) if held else searched(model), steady(model).counted
    if any(not root.isolated and (boundary or root.state[counted].all()) for root in roots):
        raise Error(
            "The equilibria form a line or a surface, as when a quantity is conserved, so the "
            "parameters do not fix one. Make the conserved total a parameter, to remove a species; "
            "or give one equilibrium to rd.dispersion with 'at'."
        )

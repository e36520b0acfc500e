"""Whether, and at which wavenumbers, a uniform equilibrium is unstable."""

from __future__ import annotations

import functools
import importlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...display import Block, Drawable, Table, show
from ...errors import Error, notify, whole_number
from ...formulas.parser import constant
from ...model.model import Model
from ...numerics.eigenvalues import spectrum
from ...space.box import Box, Region, as_region
from ...space.modes import modes_below
from ...space.shapes.modes import eigenmodes
from ...storage import ugrid
from ...storage.record import Record, describe
from ..equilibria import Equilibrium, equilibrium_at, examine, searched
from ..stability import entry_errors
from ..steady import steady
from ..waves.characteristic import beyond_diffusion
from ..waves.modes import fitted_to, on_box, wave_vectors, why_no_modes
from ..waves.relation import WaveGrowth, growth_at, notes_on
from ..waves.survey import STATIONARY
from .growth import Band, Growth
from .regimes import UNDECIDED, VERDICTS, precedence

if TYPE_CHECKING:
    import xarray as xr

MEANINGS = {
    "stable": "no mode grows",
    "turing": "stable without diffusion, and unstable to stationary patterns with it",
    "wave": "stable without diffusion, and unstable to oscillating patterns with it",
    "hopf": "uniform oscillations grow, with or without diffusion",
    "turing-hopf": "both uniform oscillations and stationary patterns grow",
    "unstable": "uniform perturbations grow, with or without diffusion",
}

_BRIEF_WORK = 2e8  # nodes × modes², of which an eigensolver does about 1e8 a second
_DIRECTED = (
    "The verdict and the band are for real k². Those of a directed network are complex, so its "
    "modes may grow outside the band. Its own list of modes decides."
)


def _diffusion(model: Model, state: np.ndarray, axis: int) -> np.ndarray:
    """The matrix that multiplies -k², from the terms that the solver applies."""
    return model.diffusion_matrix(state, model.parameters, axis)


def _add_waves(record: Record, box: Box, species: str, numbers: np.ndarray) -> None:
    """The products of sines and cosines that these modes of a box are."""
    if box.ndim > 2 or box.radial:
        raise Error("Modes are drawn on a mesh, a network, or a plain box in 1D or 2D.")
    shapes = np.ones(len(numbers))
    for i, (low, high) in enumerate(box.conditions(species)):
        held, points = low.kind == "dirichlet", int(np.clip(8 * abs(numbers).max(), 256, 2048))
        halves = numbers[:, i] * (1 + (low.kind == "periodic"))
        halves = halves + 0.5 * (held != (high.kind == "dirichlet"))
        along = (np.arange(points) + 0.5) / points
        waves = (np.sin if held else np.cos)(np.pi * np.outer(halves, along))
        shapes = np.einsum("m...,mn->mn...", shapes, waves)
        record.add(box.axes[i], (box.axes[i],), box.corner[i] + box.size[i] * along)
    record.add("mode_shape", ("mode", *box.axes[::-1]), shapes)


@dataclass(frozen=True, repr=False, eq=False)
class Dispersion(Drawable):
    """The linear stability of an equilibrium to the modes of wavenumber k.

    Attributes:
        verdict: "stable", "turing", "wave", "hopf", "turing-hopf" or "unstable".
        bands: The intervals (k1², k2²) in which modes grow. k2² is infinite if all short waves
            do, which takes a species that does not diffuse.
        turing_bands: The parts of those in which an odd number of real roots is positive. For
            reactions and diffusion, that is where det(k² D - J) < 0.
        fastest_k2, max_growth: The k² of the largest growth rate, and that rate.
    """

    drawn_by = "plot_dispersion"

    model: Model
    equilibrium: Equilibrium
    verdict: str
    bands: list[Band]
    turing_bands: list[Band]
    fastest_k2: float
    max_growth: float
    growth: Growth | WaveGrowth
    box: Region | None = None
    notes: tuple[str, ...] = field(default=())

    def growth_rate(self, k2: Any) -> Any:
        """The largest real part of the roots λ at this k², for a number or an array."""
        return self.growth.leading(k2).real[()]

    def frequency(self, k2: Any) -> Any:
        """The angular frequency of the mode that grows fastest at this k²."""
        return self.growth.leading(k2).imag[()]

    def roots(self, k2: float = 0.0, count: int = 6) -> np.ndarray:
        """The roots λ at one k², by falling real part.

        A delay has infinitely many. Then these are all that grow, and the rightmost `count` at
        least. A `Notice` says if the argument principle does not confirm that none is missing.
        """
        if (k2 := constant(k2, "k2")) < 0:
            raise Error(f"k2 is a squared wavenumber, and must be 0 or more, not {k2:g}.")
        if isinstance(self.growth, Growth):
            values = self.growth.eigenvalues(k2)
            return values[np.lexsort((-values.imag, -values.real))]
        values, complete = self.growth.roots(k2, whole_number(count, "count", 1))
        if not complete:
            notify(f"The roots at k² = {k2:g} lie too densely to be counted. Some may be missing.")
        return values

    @property
    def direction(self) -> tuple[float, ...] | None:
        """The unit vector of the waves that are described, or None if all directions are alike."""
        if isinstance(self.growth, WaveGrowth):
            problem, vector = self.growth.problem, self.growth.direction
            return None if problem.isotropic else tuple(vector[: problem.dimensions].tolist())
        if (axes := self.model.transport.axes) == 1:
            return None
        matrices = (_diffusion(self.model, self.equilibrium.vector, a) for a in range(axes))
        axis = [np.array_equal(matrix, self.growth.diffusion) for matrix in matrices].index(True)
        return tuple(np.eye(axes)[axis].tolist())

    @property
    def drifts(self) -> bool:
        """Whether waves that run one way differ from those that run the other."""
        return isinstance(self.growth, WaveGrowth) and self.growth.problem.drifts

    def phase_velocity(self, k2: Any) -> Any:
        """-Im λ/k of the leading root: the speed of its crests along `direction`, or else +x.

        Without a drift, waves run both ways alike, and it is not negative. It is NaN at k = 0.
        """
        k = np.sqrt(np.where(np.greater(k2, 0), k2, np.nan))
        if isinstance(self.growth, WaveGrowth) and self.drifts:
            return (-self.growth.signed(k2).imag / k + 0.0)[()]
        return (self.frequency(k2) / k)[()]

    @property
    def wave_speed(self) -> float | None:
        """The `phase_velocity` of the fastest mode, or None if that has no finite wavelength."""
        finite = 0 < self.fastest_k2 < math.inf
        return float(self.phase_velocity(self.fastest_k2)) if finite else None

    @property
    def wavelength(self) -> float:
        """2π/k of the fastest mode."""
        return 2 * math.pi / math.sqrt(self.fastest_k2) if self.fastest_k2 else math.inf

    @property
    def smallest_box(self) -> float | None:
        """The length that a zero-flux box's longest side must pass to admit a pattern: π/k2.

        A somewhat longer side may again admit none, if the band is narrow. None with no band.
        """
        tops = [high for low, high in (*self.bands, *self.turing_bands) if low > 0]
        return math.pi / math.sqrt(max(tops)) if tops else None

    @functools.cached_property
    def _top(self) -> float:
        """The k² above which no wave grows."""
        growth, state = self.growth, self.equilibrium.vector
        if isinstance(growth, WaveGrowth):
            # The directions between those that were surveyed may reach further.
            slack = 1 if growth.around is growth.survey else 2
            return slack * max(s.reach().max() for s in (growth.survey, growth.around))
        matrices = (_diffusion(self.model, state, a) for a in range(self.model.transport.axes))
        along_axes = (Growth(growth.jacobian, d, growth.noise).bands() for d in matrices)
        return max((high for bands in along_axes for _, high in bands), default=0.0)

    @functools.cached_property
    def _admitted(self) -> tuple[np.ndarray, ...]:
        """The numbers, the k² and the growth rates of the box's unstable modes."""
        assert self.box is not None
        model, state = self.model, self.equilibrium.vector
        if isinstance(self.growth, WaveGrowth):
            top = self._top
            numbers, vectors = wave_vectors(model, self.box, self.growth.problem.actions, top)
            rates = self.growth.along(vectors.reshape(-1, 3)).real.reshape(vectors.shape[:2]).max(1)
            order = np.argsort(-rates, kind="stable")[: (rates > 0).sum()]
            return numbers[order], (vectors[order, 0] ** 2).sum(1), rates[order]
        numbers, parts = modes_below(fitted_to(model, self.box), model.species, self._top)
        matrices = np.array([_diffusion(model, state, a) for a in range(parts.shape[1])])
        roots = np.linalg.eigvals if np.iscomplexobj(parts) else spectrum
        rates = roots(self.growth.jacobian - np.tensordot(parts, matrices, 1)).real.max(-1)
        order = np.argsort(-rates, kind="stable")[: (rates > self.growth.noise).sum()]
        return numbers[order], parts[order].sum(axis=1), rates[order]

    @property
    def modes(self) -> list[tuple[int, ...]] | None:
        """The unstable modes (j, n) of the box, fastest first, or None with no box.

        Along an axis of length L, mode j has k = jπ/L between two zero-flux or two Dirichlet sides,
        (j + ½)π/L between one of each, and 2jπ/L if it is periodic. On a mesh or a network,
        mode (j,) is the eigenfunction of its Laplacian with the j-th lowest k², counted from 0.
        """
        return None if self.box is None else list(map(tuple, self._admitted[0].tolist()))

    @property
    def mode_k2(self) -> np.ndarray:
        """The k² of each of `modes`."""
        return np.empty(0) if self.box is None else self._admitted[1]

    @property
    def mode_growth_rates(self) -> np.ndarray:
        """The growth rate of each of `modes`."""
        return np.empty(0) if self.box is None else self._admitted[2]

    @property
    def mode_shapes(self) -> np.ndarray:
        """On a mesh or a network, the values of each of `modes` at the nodes."""
        if self.box is None or isinstance(box := fitted_to(self.model, self.box), Box):
            raise Error(
                "Only a Disc, Sphere, Mesh or Network has mode shapes. Give one as the box."
            )
        return eigenmodes(box, self.model.species, self._top)[1][self._admitted[0][:, 0]]

    def in_brief(self) -> Dispersion:
        """Without the modes of a mesh or a network, if finding them takes more than seconds."""
        if (box := self.box) is None or isinstance(box, Box):
            return self
        nodes = len(box.points)
        # Weyl's law counts the modes of a mesh. Those of a network come from its dense matrix.
        count = box.volume() * self._top / (4 * math.pi) if box.ndim else nodes / 3
        if nodes * min(count, nodes / 3) ** 2 < _BRIEF_WORK:
            return self
        note = f"The modes of the {box} take long to find. rdpatterns analyze lists them."
        return replace(self, box=None, notes=(*self.notes, note))

    def fastest_modes(self, count: int = 6) -> xr.Dataset:
        """The first of `modes`: mode_shape, mode_number, mode_k2 and mode_growth_rate.

        A box in 1D or 2D is sampled finely, whatever its cells. Where it is periodic, a mode may be
        shifted at will, and the cosine is given.
        """
        if self.box is None:
            raise Error(" ".join(["Modes need a box, a mesh or a network.", *self.notes]))
        count, record = whole_number(count, "count", 1), Record(describe(self.model))
        numbers, k2, rates = (part[:count] for part in self._admitted)
        if not len(numbers):
            raise Error(self._about_modes())
        if isinstance(box := fitted_to(self.model, self.box), Box):
            _add_waves(record, box, self.model.species[0], numbers)
        else:
            ugrid.add_shape(record, box)
            record.add("mode_shape", ("mode", "node"), self.mode_shapes[:count])
        record.add("mode_number", ("mode", "axis"), numbers)
        record.add("mode_k2", ("mode",), k2)
        record.add("mode_growth_rate", ("mode",), rates)
        return record.to_dataset()

    def plot_modes(self, path: Any = None, count: int = 6, **options: Any) -> Any:
        """Draw the fastest unstable modes. See `rd.plot_modes`."""
        return importlib.import_module("rdpatterns").plot_modes(self, path, count, **options)

    def curve(self, points: int = 400) -> np.ndarray:
        """Values of k² that show the features of the growth rate."""
        edges = [edge for band in self.bands for edge in band if 0 < edge < math.inf]
        if edges:
            top = max(edges) * (1.35 if self.bands[-1][1] < math.inf else 6)
        else:
            top = 3 * self.fastest_k2 if 0 < self.fastest_k2 < math.inf else self.growth.span()[1]
        return top * np.linspace(0, 1, points) ** 2

    def _about_modes(self) -> str:
        assert self.box is not None
        try:
            numbers = self._admitted[0]
        except Error as error:
            return str(error)
        name = f"box {self.box}" if isinstance(self.box, Box) else str(self.box)
        if not len(numbers):
            larger = ": the band holds none of its modes, so no pattern forms. Enlarge it"
            return f"The {name} admits no unstable mode{larger if self.bands else ''}."
        first = ", ".join(f"({show(mode)})" for mode in numbers[:5])
        count = f"{len(numbers):,} unstable mode{'s' * (len(numbers) > 1)}"
        lost = int((numbers >= self.box.cells).any(axis=1).sum()) if self.box.cells else 0
        beyond = f" Its cells are too few for {lost:,} of them." if lost else ""
        return f"The {name} admits {count}; fastest first: {first}.{beyond}"

    def blocks(self) -> list[Block]:
        rows: list[list[Any]] = [["equilibrium", repr(self.equilibrium)]]
        rows += [["band", f"{show(low)} < k² < {show(high)}"] for low, high in self.bands]
        rows += [["fastest k²", self.fastest_k2], ["its growth rate", self.max_growth]]
        if 0 < self.fastest_k2 < math.inf:
            rows.append(["its wavelength", self.wavelength])
        if self.fastest_k2 < math.inf and (frequency := self.frequency(self.fastest_k2)):
            rows.append(["its angular frequency", frequency])
        if self.wave_speed:
            rows.append(["its wave speed" + ", either way" * (not self.drifts), self.wave_speed])
        if self.smallest_box:
            rows.append(["smallest box with a pattern", self.smallest_box])
        modes = [self._about_modes()] if self.box else []
        verdict = f"Verdict: {self.verdict} ({MEANINGS[self.verdict]})"
        return [verdict, Table([], rows), *modes, *self.notes]

    def to_dict(self) -> dict[str, Any]:
        keys = ("verdict", "equilibrium", "bands", "fastest_k2", "max_growth", "smallest_box")
        return {key: getattr(self, key) for key in (*keys, "wave_speed", "modes", "notes")}

    def to_dataset(self) -> xr.Dataset:
        summary = {key: getattr(self, key) for key in ("verdict", "fastest_k2", "max_growth")}
        summary |= {"wave_speed": self.wave_speed} if self.wave_speed is not None else {}
        summary |= {"notes": "\n".join(self.notes)}
        record, k2 = Record({**describe(self.model), **summary}), self.curve()
        record.add("k2", ("k2",), k2, long_name="squared wavenumber")
        record.add("growth_rate", ("k2",), self.growth_rate(k2))
        record.add("frequency", ("k2",), self.frequency(k2))
        record.add("phase_velocity", ("k2",), self.phase_velocity(k2))
        record.add("bands", ("band", "edge"), np.reshape(self.bands, (-1, 2)))
        record.add("species", ("species",), self.model.species)
        record.add("equilibrium", ("species",), self.equilibrium.vector)
        if self.box is not None:
            if not isinstance(self.box, Box):
                ugrid.add_shape(record, self.box)
                record.add("mode_shape", ("mode", "node"), self.mode_shapes, **ugrid.FIELD_ATTRS)
            record.add("axis", ("axis",), self.box.axes if isinstance(self.box, Box) else ["index"])
            record.add("mode_number", ("mode", "axis"), self._admitted[0])
            record.add("mode_k2", ("mode",), self.mode_k2)
            record.add("mode_growth_rate", ("mode",), self._admitted[2])
        return record.to_dataset()


def _by_waves(model: Model, equilibrium: Equilibrium) -> Dispersion:
    survey = (growth := growth_at(model, equilibrium.vector)).survey
    bands, stationary = (
        [(low, high) for low, high in edges.tolist()]
        for _, edges in (survey.bands(), survey.bands(STATIONARY))
    )
    (k,), (root,) = survey.fastest()
    results = (str(survey.verdicts()[0]), bands, stationary, float(k**2), float(root.real))
    return Dispersion(model, equilibrium, *results, growth, notes=tuple(notes_on(model, growth)))


def _by_diffusion(model: Model, equilibrium: Equilibrium) -> Dispersion:
    assert equilibrium.jacobian is not None
    errors = entry_errors(model.kinetics, equilibrium.vector, model.parameters)
    noise = 4 * float(abs(np.linalg.eigvals(errors)).max())
    matrices = [_diffusion(model, equilibrium.vector, a) for a in range(model.transport.axes)]
    if (
        not np.isfinite(matrices).all()
        or np.linalg.eigvals(matrices).real.min() < -1e-12 * abs(np.array(matrices)).max()
    ):
        raise Error(
            f"The diffusion matrix at {show(equilibrium.state)} is undefined or has a negative "
            "eigenvalue, so short waves grow without limit. Check the cross-diffusion terms."
        )
    options = [Growth(equilibrium.jacobian, matrix, noise) for matrix in matrices]
    growth = max(options, key=lambda g: g.fastest(g.bands())[1]) if options[1:] else options[0]
    bands, stationary = growth.bands(), growth.stationary_bands()
    fastest_k2, max_growth = growth.fastest(bands)
    uniform, notes = equilibrium.eigenvalues, []
    if uniform[0].real > 0:
        patterned = any(low > 0 for low, _ in stationary)
        verdict = ("turing-hopf" if patterned else "hopf") if uniform[0].imag else "unstable"
    elif bands:
        probe = min(fastest_k2, 1e3 * max(growth.span()[1], bands[-1][0]))
        verdict = "wave" if growth.leading(probe).imag else "turing"
    else:
        verdict = "stable"
    if options[1:]:
        axis = "xyz"[[option is growth for option in options].index(True)]
        notes.append(
            f"Diffusion differs by axis. The band is for waves along {axis}, the least stable."
        )
    results = (verdict, bands, stationary, fastest_k2, max_growth)
    return Dispersion(model, equilibrium, *results, growth, notes=tuple(notes))


def relation_at(model: Model, equilibrium: Equilibrium) -> Dispersion:
    if equilibrium.jacobian is None:
        raise Error(
            f"There is no Jacobian at {show(equilibrium.state)} ({equilibrium.note}), "
            "and so no dispersion relation. Pick another equilibrium with 'at'."
        )
    relation = (_by_waves if beyond_diffusion(model) else _by_diffusion)(model, equilibrium)
    notes, bands, uniform = list(relation.notes), relation.bands, equilibrium.eigenvalues
    if not equilibrium.isolated:
        notes.append(
            "A zero eigenvalue belongs to a conserved quantity, and is left aside. The verdict is "
            "for the amount of it in this state; 'at' sets another."
        )
    elif uniform[0].real == 0:
        notes.append("Uniform perturbations neither grow nor decay: nonlinear terms decide.")
    if bands and bands[-1][1] == math.inf:
        notes.append("Waves of any shortness grow, so the grid will set the pattern's scale.")
    return replace(relation, notes=tuple(notes))


@functools.lru_cache(maxsize=256)
def preferred(model: Model) -> tuple[Equilibrium, str]:
    """The equilibrium to use when none is named, and a remark if the choice matters."""
    found = [examine(model, root) for root in searched(model)]
    if not found:
        raise Error(
            "No equilibrium of the model was found. "
            "Check its signs, or give the initial state of every species and a box."
        )

    def rank(item: Equilibrium) -> int:
        try:
            return VERDICTS.index(relation_at(model, item).verdict)
        except Error:
            return UNDECIDED

    # Of very many, as periodic kinetics have, the search lists those nearest to 1 first.
    positive, others = ([e for e in found if e.positive == wanted][:12] for wanted in (True, False))
    candidates = positive if positive and model.nonnegative else [*positive, *others]
    best = candidates[0]
    if candidates[1:]:
        states = np.array([item.vector for item in candidates])
        verdicts = np.array([*map(rank, candidates)])
        keys = precedence(verdicts, states[:, steady(model).counted], not model.nonnegative)
        best = candidates[np.lexsort(keys)[0]]
    rivals = [e for e in found if e is not best and (e.positive or e.stable)]
    if model.nonnegative and best.positive:
        rivals = [e for e in rivals if e.positive]
    if best.stable:  # nothing settles at a saddle, so it is no rival
        rivals = [e for e in rivals if e.kind != "saddle"]
    if steady(model).levels and not rivals:
        return best, steady(model).remark()
    if best.isolated and not rivals and (best.positive or not model.nonnegative):
        return best, ""
    listed = "; ".join(f"{e.kind} at {show(e.state, 6)}" for e in rivals[:5])
    remark = f"Using the equilibrium {show(best.state, 6)} ({best.kind})."
    remark += " The model has no positive one." if model.nonnegative and not best.positive else ""
    remark += f" Others: {listed}." if listed else ""
    if best.positive and any(e.vector.min() < 0 for e in rivals):
        remark += " If no species can be negative, set nonnegative."
    example = show([*rivals, best][0].state, 4).replace(" ", "")
    return best, f"{remark} Pick another with 'at', as in --set at={example}."


def choose(model: Model, at: Equilibrium | Mapping[str, Any] | None) -> tuple[Equilibrium, str]:
    return preferred(model) if at is None else (equilibrium_at(model, at), "")


def dispersion(
    model: Model | str, at: Equilibrium | Mapping[str, Any] | None = None, box: Region | None = None
) -> Dispersion:
    """The dispersion relation at an equilibrium.

    Args:
        model: The model.
        at: The equilibrium, or a dict of its values. By default a positive one is taken, one that
            forms a pattern if there is any; if that choice matters, a `Notice` says so.
        box: A box, to list the unstable modes that it admits. Kernels and integrals are then
            meant in its dimensions and its volume.
    """
    box = None if box is None else as_region(box)
    model = on_box(model, box)
    equilibrium, remark = choose(model, at)
    result = relation_at(model, equilibrium)
    if remark:
        notify(remark)
    notes = (*result.notes, remark) if remark else result.notes
    actions = result.growth.problem.actions if isinstance(result.growth, WaveGrowth) else ()
    if box and (reason := why_no_modes(model, box, actions)):
        box, notes = None, (*notes, reason)
    if getattr(box, "directed", False):
        notes = (*notes, _DIRECTED)
    return replace(result, box=box, notes=notes)


def smallest_box(
    model: Model | str, at: Equilibrium | Mapping[str, Any] | None = None
) -> float | None:
    """The side above which a zero-flux box first admits a pattern, or None if none does."""
    return dispersion(model, at).smallest_box

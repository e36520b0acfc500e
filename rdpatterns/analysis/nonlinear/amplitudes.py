"""Amplitude equations for stripes and hexagons at a Turing onset.

With the state u* + Σ A_j e exp(i k_j·x) + c.c., three wavevectors 120° apart, and e[0] = 1:

    A1' = growth (p - p_c) A1 + quadratic conj(A2) conj(A3)
          - self_cubic |A1|² A1 - cross_cubic (|A2|² + |A3|²) A1

They are the equations on the centre manifold: every correction is orthogonal to the left null
vector. Cross-diffusion and taxis that depend on the species count among the nonlinear terms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...display import Block, Printable, Table, show
from ...errors import Error, choice, notify, pick_species
from ...formulas import expression as ex
from ...formulas.derivative import gradients
from ...model.model import Model, as_model
from ...numerics.eigenvalues import eigenvectors
from ...storage.record import Record, Variable, describe
from ..onsets import Onset, onsets
from .forms import form

if TYPE_CHECKING:
    import xarray as xr

_Wave = tuple[np.ndarray, complex]  # a vector of the species, and its wavevector in the plane
_COEFFICIENTS = ("growth", "quadratic", "self_cubic", "cross_cubic")


@dataclass(frozen=True, repr=False)
class AmplitudeEquations(Printable):
    """The coefficients at the onset `value` of `parameter`, where the critical k² is `k2`.

    `applies` is false if the expansion does not describe the patterns that form; `notes` say why.
    """

    model: Model
    parameter: str
    onset: Onset
    eigenvector: np.ndarray
    growth: float
    quadratic: float
    self_cubic: float
    cross_cubic: float

    @property
    def value(self) -> float:
        return self.onset.value

    @property
    def k2(self) -> float:
        return self.onset.k2

    @property
    def supercritical(self) -> bool:
        """Whether stripes grow continuously from the onset.

        Hexagons never do, unless quadratic is 0.
        """
        return self.self_cubic > 0

    @property
    def applies(self) -> bool:
        return (
            self.supercritical and self.onset.primary and self.self_cubic + 2 * self.cross_cubic > 0
        )

    @property
    def notes(self) -> list[str]:
        saturation = self.self_cubic + 2 * self.cross_cubic
        level = abs(self.onset.state[self.model.species[0]])
        reasons = {
            "Other modes grow already at this onset": not self.onset.primary,
            "Stripes are subcritical, and higher terms set their size": not self.supercritical,
            "The cubic terms do not saturate hexagons": saturation <= 0,
        }
        notes = [
            f"{text}, so the expansion does not apply." for text, holds in reasons.items() if holds
        ]
        if saturation > 0 and 6 * abs(self.quadratic) / saturation > 0.3 * level > 0:
            notes.append(
                "Hexagons are large even at the onset, so their amplitude and the ranges are rough."
            )
        return [
            *notes,
            "The ranges hold near the onset only, and for perturbations of the three modes.",
        ]

    @property
    def stable_ranges(self) -> dict[str, tuple[float, float]]:
        """The range of the parameter in which "spots", "stripes" or "holes" are stable."""
        a, g, h, spans = self.quadratic, self.self_cubic, self.cross_cubic, {}
        if g + 2 * h > 0 and g + h > 0 and (a or h < g):
            hexagons = (
                -(a**2) / (4 * (g + 2 * h)),
                a**2 * (2 * g + h) / (h - g) ** 2 if h > g else math.inf,
            )
            spans = {
                name: hexagons for name, sign in (("spots", 1), ("holes", -1)) if sign * a >= 0
            }
        if h > g > 0:
            spans["stripes"] = a**2 * g / (h - g) ** 2, math.inf
        own = self.model.transport.own()
        least = 0.0 if ex.name(self.parameter) in own else -math.inf  # of a diffusivity
        ends = {
            name: sorted(max(self.value + rate / self.growth, least) for rate in span)
            for name, span in spans.items()
        }
        return {name: (low, high) for name, (low, high) in ends.items() if low < high}

    def stable_patterns(self, value: float, species: str | None = None) -> list[str]:
        """The stable states at a value of the parameter, "uniform" among them.

        Spots and holes are those of `species`. By default that is the first.
        """
        names = self.model.species
        opposite = self.eigenvector[names.index(pick_species(species, names))] < 0
        swapped = {"spots": "holes", "holes": "spots"} if opposite else {}
        uniform = ["uniform"] * bool(self.growth * (value - self.value) < 0)
        ranges = self.stable_ranges.items()
        return uniform + [swapped.get(key, key) for key, (a, b) in ranges if a < value < b]

    def amplitude(self, value: float, pattern: str = "stripes") -> float:
        """|A| of steady "stripes" or "hexagons", or NaN.

        The first species varies by 2|A| cos(k·x) each.
        """
        rate, a, saturation = self.growth * (value - self.value), 0.0, self.self_cubic
        if choice(pattern, ("stripes", "hexagons", "spots", "holes"), "pattern") != "stripes":
            a, saturation = abs(self.quadratic), saturation + 2 * self.cross_cubic
        if (square := a**2 + 4 * saturation * rate) < 0 or not saturation:
            return math.nan
        return (a + math.sqrt(square)) / (2 * abs(saturation))

    def blocks(self) -> list[Block]:
        kind = "supercritical" if self.supercritical else "subcritical"
        head = (
            f"Turing onset at {self.parameter} = {show(self.value)}, k² = {show(self.k2)}: {kind}."
        )
        ranges = [
            [name, show(low, 6), show(high, 6)] for name, (low, high) in self.stable_ranges.items()
        ]
        tables = [Table([], [[key, getattr(self, key)] for key in _COEFFICIENTS])]
        header = [f"stable pattern of {self.model.species[0]}", f"from {self.parameter}", "to"]
        tables += [Table(header, ranges)] * bool(ranges)
        first, *others = self.model.species
        opposite = [s for s, share in zip(others, self.eigenvector[1:], strict=True) if share < 0]
        swap = [f"Spots of {first} are holes of {', '.join(opposite)}."] * bool(opposite and ranges)
        return [head, *tables, *swap, *self.notes]

    def to_dict(self) -> dict[str, Any]:
        keys = (
            "parameter",
            "value",
            "k2",
            *_COEFFICIENTS,
            "supercritical",
            "applies",
            "stable_ranges",
            "notes",
        )
        return {key: getattr(self, key) for key in keys}

    def to_dataset(self) -> xr.Dataset:
        summary = self.to_dict()
        record = Record(
            {**describe(self.model), **{k: v for k, v in summary.items() if k not in _COEFFICIENTS}}
        )
        record.add("species", ("species",), self.model.species)
        record.add("eigenvector", ("species",), self.eigenvector)
        for key in _COEFFICIENTS:
            record.variables[key] = Variable((), np.array(summary[key]), {})
        return record.to_dataset()


def _expand(model: Model, parameter: str, onset: Onset) -> AmplitudeEquations:
    kinetics, values = model.kinetics, {**model.parameters, parameter: onset.value}
    state, size = np.array(list(onset.state.values())), len(model.species)
    jacobian, diffusion = kinetics.jacobian(state, values), model.diffusion_matrix(state, values)

    def diffusion_derivative(*directions: np.ndarray) -> np.ndarray:
        entries = form(kinetics, state, values, *directions, trees=model.diffusion_trees)
        return entries.real.reshape(size, size)

    def term(*waves: _Wave) -> np.ndarray:
        """The second or third derivative of the right-hand side, along plane waves."""
        vectors, k = [vector for vector, _ in waves], sum(k for _, k in waves)
        result = form(kinetics, state, values, *vectors).real
        for i, (vector, own) in enumerate(waves):
            derivative = diffusion_derivative(*vectors[:i], *vectors[i + 1 :])
            result = result - (k * own.conjugate()).real * derivative @ vector
        return result

    _, right, left = eigenvectors(jacobian - onset.k2 * diffusion, 0)
    if abs(right[0]) < 1e-13:
        raise Error("The first species takes no part in the critical mode. List another one first.")
    e, left = (right / right[0]).real, (left * right[0]).real

    def response(*waves: _Wave) -> _Wave:
        k, force = sum(k for _, k in waves), term(*waves)
        matrix = jacobian - abs(k) ** 2 * diffusion
        if math.isclose(abs(k) ** 2, onset.k2):  # resonant: only the part across the mode responds
            matrix = matrix + abs(np.trace(matrix)) * np.outer(e, left)
            force = force - (left @ force) * e
        return -np.linalg.solve(matrix, force), k

    def along(trees: Sequence[Any]) -> np.ndarray:
        return kinetics.at(gradients(trees, [parameter]), state, values)

    k1, k2, k3 = (complex(onset.k2**0.5 * np.exp(2j * np.pi * j / 3)) for j in range(3))
    one, two, back, other = (e, k1), (e, k2), (e, -k1), (e, -k2)
    # The shift of the equilibrium, per unit of p.
    shift = -np.linalg.solve(jacobian, along(kinetics.reactions))
    direct = (along(kinetics.jacobian_entries) - onset.k2 * along(model.diffusion_trees)).reshape(
        size, size
    )
    mean = term(one, response(one, back))
    own = mean + term(back, response(one, one)) / 2 + term(one, one, back) / 2
    cross = (
        mean
        + term(two, response(one, other))
        + term(other, response(one, two))
        + term(one, two, other)
    )
    quadratic = float(left @ term(other, (e, -k3)))
    typical = abs(left) @ (abs(jacobian) @ abs(e)) / (abs(state[0]) or 1)
    return AmplitudeEquations(
        model,
        parameter,
        onset,
        e,
        growth=float(left @ (direct @ e + term(one, (shift, 0j)))),
        quadratic=quadratic if abs(quadratic) > 1e-10 * typical else 0.0,
        self_cubic=float(-left @ own),
        cross_cubic=float(-left @ cross),
    )


def require_expandable(model: Model) -> None:
    model.refuse_general("The expansion", "Use onsets for the threshold, and simulate beyond it.")
    if model.transport.axes > 1 or model.advection:
        raise Error("The expansion does not apply: it needs isotropic diffusion, and no advection.")


def equations_at(model: Model, parameter: str, onset: Onset) -> AmplitudeEquations:
    """The amplitude equations at a Turing onset that is located already."""
    require_expandable(model)
    try:
        return _expand(model, parameter, onset)
    except np.linalg.LinAlgError:
        raise Error(
            "The expansion does not apply: a second mode is critical at this onset."
        ) from None


def amplitude_equations(
    model: Model | str, parameter: str, span: Sequence[float] | str
) -> AmplitudeEquations:
    """The amplitude equations at the Turing onset in a range of one parameter.

    If there are several onsets, the lowest one at which stability is lost is taken.
    """
    require_expandable(model := as_model(model, ordinary=False))
    found = onsets(model, parameter, span)
    turing = [onset for onset in found if onset.kind == "turing" and onset.k2 < math.inf]
    if not turing:
        others = f" There are only these:\n{found}" if found else " Widen it."
        raise Error(
            f"The expansion does not apply: this range has no Turing onset at a finite k.{others}"
        )
    onset = max(turing, key=lambda item: item.primary)
    if len(turing) > 1:
        notify(f"The range has {len(turing)} Turing onsets. Using the one at {show(onset.value)}.")
    return equations_at(found.model, found.parameter, onset)

"""Which pattern a model should form at its own parameter values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..analysis.equilibria import Equilibrium
from ..analysis.linear.dispersion import Dispersion, dispersion
from ..analysis.nonlinear.amplitudes import AmplitudeEquations, require_expandable
from ..analysis.nonlinear.onset import nearest_onset
from ..analysis.waves.characteristic import Characteristic
from ..display import Block, Printable, Table, show
from ..errors import Error, choice, pick_species
from ..model.model import Model, as_model
from ..storage.record import Record, describe

if TYPE_CHECKING:
    import xarray as xr

    from .lattices import Lattice

_NEAR = 0.1  # of the critical diffusivity
_METHODS = ("auto", "amplitudes", "nonlinear")
_MOST = 2


@dataclass(frozen=True, repr=False)
class Prediction(Printable):
    """The stable patterns, from amplitude equations or from fully nonlinear states.

    Attributes:
        equations: Those along the diffusivity of `species`, which has this `value`. None if the
            model has no such expansion.
        lattices: The nonlinear stripes and hexagons that were found, the most stable first. None
            if the prediction is that of the equations.
    """

    equations: AmplitudeEquations | None
    species: str
    value: float
    relation: Dispersion | None = None
    lattices: list[Lattice] | None = None

    @property
    def method(self) -> str:
        return "amplitudes" if self.lattices is None else "nonlinear"

    @property
    def distance(self) -> float:
        """From the onset, as a share of the critical diffusivity. NaN without `equations`."""
        return abs(self.value / self.equations.value - 1) if self.equations else math.nan

    @property
    def near(self) -> bool:
        return self.distance <= _NEAR

    @property
    def model(self) -> Model:
        source = self.relation or self.equations
        assert source
        return source.model

    def patterns(self, species: str | None = None) -> list[str]:
        """The stable states, as one species shows them. By default the first.

        "uniform" may oscillate in time, if the equilibrium is beyond a Hopf point.
        """
        if self.lattices is None or self.relation is None:
            return self.equations.stable_patterns(self.value, species) if self.equations else []
        name = pick_species(species, self.model.species)
        stable = [lattice for lattice in self.lattices if lattice.growth < 0]
        turing = self.relation.verdict == "turing"
        names = [lattice.names[name] for lattice in stable or self.lattices[:turing]]
        uniform = self.relation.verdict == "stable" or not (turing or len(stable) >= _MOST)
        return list(dict.fromkeys(["uniform"] * uniform + names))[:_MOST]

    def _nonlinear(self, lattices: list[Lattice]) -> list[Block]:
        first = self.model.species[0]
        rows = [
            [
                one.names[first],
                show(one.wavenumber, 4),
                show(one.growth, 4),
                one.growth < 0,
                "under-resolved" * (not one.resolved),
            ]
            for one in lattices
        ]
        said = " or ".join(self.patterns()) or "no simple pattern"
        blocks: list[Block] = [
            f"Predicted for {first}: {said}, from the stability of fully nonlinear states."
        ]
        blocks += [Table(["pattern", "k", "leading growth rate", "stable", ""], rows)] * bool(rows)
        if left := {one.names[first] for one in lattices if one.growth < 0} - {*self.patterns()}:
            blocks.append(f"Also stable, by a smaller margin: {' and '.join(sorted(left))}.")
        if self.relation and self.relation.verdict not in ("turing", "stable"):
            blocks.append("The uniform state oscillates, and that competes with any pattern.")
        elif rows and "uniform" not in said and lattices[0].growth >= 0:
            blocks.append(
                "None is stable, so the least unstable is named. It may never come to rest."
            )
        return blocks

    def blocks(self) -> list[Block]:
        if self.lattices is not None or not (equations := self.equations):
            return self._nonlinear(self.lattices or [])
        stable = " or ".join(self.patterns()) or "no simple pattern"
        verdict = f"Predicted for {equations.model.species[0]}: {stable}."
        if not equations.applies:
            verdict = "The expansion gives no prediction."
        elif not self.near:
            verdict = f"That is too far to rely on the expansion, which gives {stable}."
        place = f"{equations.parameter} = {self.value:.6g}, {self.distance:.0%} from the onset"
        return [f"The diffusivity of {self.species} is {place}. {verdict}", *equations.blocks()]

    def to_dict(self) -> dict[str, Any]:
        own = {"patterns": self.patterns(), "distance": self.distance, "equations": self.equations}
        return {
            **own,
            "method": self.method,
            "lattices": [vars(one) for one in self.lattices or ()],
        }

    def to_dataset(self) -> xr.Dataset:
        own = {
            "predicted": " ".join(self.patterns()),
            "distance": self.distance,
            "method": self.method,
        }
        record = Record(describe(self.model))
        if self.lattices:
            record.add(
                "lattice", ("lattice",), [one.names[self.model.species[0]] for one in self.lattices]
            )
            for key in ("wavenumber", "growth"):
                record.add(
                    f"lattice_{key}", ("lattice",), [getattr(one, key) for one in self.lattices]
                )
        found = record.to_dataset()
        return (
            self.equations.to_dataset().assign(found.data_vars) if self.equations else found
        ).assign_attrs(own)


def predict_pattern(
    model: Model | str, at: Equilibrium | Mapping[str, Any] | None = None, *, method: str = "auto"
) -> Prediction:
    """Predict spots, stripes or holes in the plane, with no range of a parameter to choose.

    Args:
        method: "amplitudes" expands about the Turing onset that is nearest in the smallest
            diffusivity. "nonlinear" solves for stripes and hexagons, and names at most two that are
            stable. "auto" takes the first where it can be relied on, and else the second.
    """
    model, method = as_model(model, ordinary=False), choice(method, _METHODS, "method")
    if method == "amplitudes":
        require_expandable(model)
    return prediction_from(dispersion(model.in_space(2) if model.equations else model, at), method)


def _wavenumber(relation: Dispersion, equations: AmplitudeEquations | None) -> float:
    """That of the pattern to look for."""
    model = relation.model
    waves = Characteristic.of(model, relation.equilibrium.vector[None], model.parameters)
    if model.transport.axes > 1 or model.advection or not waves.isotropic:
        raise Error(
            "The prediction does not apply: it needs isotropic diffusion, and no advection. It is "
            "for the plane, so write Δu for u_xx."
        )
    if waves.delays or (model.transport.general and model.transport.general.delays):
        raise Error("The prediction cannot treat a delay. Simulate to see what forms.")
    if relation.verdict == "stable" and equations:
        return float(equations.k2**0.5)
    bands = [band for band in relation.turing_bands if band[0] > 0 or relation.verdict == "turing"]
    if relation.verdict not in ("turing", "turing-hopf") or not bands:
        raise Error(
            f"The verdict is '{relation.verdict}', and the prediction is for a Turing instability."
        )
    if bands[-1][1] == math.inf:
        raise Error("The prediction does not apply: waves of any shortness grow.")
    k2 = [low + (high - low) * share / 64 for low, high in bands for share in range(1, 64)]
    return float(max(k2, key=relation.growth_rate) ** 0.5)


def prediction_from(relation: Dispersion, method: str = "auto") -> Prediction:
    """The prediction at the equilibrium of a dispersion relation."""
    try:
        expansion = Prediction(*nearest_onset(relation), relation)
    except Error:
        if method == "amplitudes" or relation.verdict == "stable":
            raise
        expansion = Prediction(None, "", math.nan, relation)
    equations = expansion.equations
    reliable = (
        equations
        and equations.applies
        and expansion.near
        and 0 < len(expansion.patterns()) <= _MOST
    )
    if method == "amplitudes" or (method == "auto" and reliable):
        return expansion
    from .lattices import lattices

    found = lattices(relation, _wavenumber(relation, equations))
    return Prediction(equations, expansion.species, expansion.value, relation, found)

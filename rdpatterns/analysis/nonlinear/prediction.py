"""Which pattern a model should form at its own parameter values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...display import Block, Printable
from ...errors import Error
from ...model.model import Model, as_model
from ..equilibria import Equilibrium
from ..linear.dispersion import Dispersion, dispersion
from ..onsets import onsets
from .amplitudes import AmplitudeEquations, equations_at, require_expandable

if TYPE_CHECKING:
    import xarray as xr

_NEAR = 0.1  # of the critical diffusivity
_REACH = 1000  # the onset is looked for within this factor of the diffusivity


@dataclass(frozen=True, repr=False)
class Prediction(Printable):
    """The amplitude equations along the diffusivity of `species`, read at its `value`."""

    equations: AmplitudeEquations
    species: str
    value: float

    @property
    def distance(self) -> float:
        """From the onset, as a share of the critical diffusivity."""
        return abs(self.value / self.equations.value - 1)

    @property
    def near(self) -> bool:
        return self.distance <= _NEAR

    def patterns(self, species: str | None = None) -> list[str]:
        """The stable states, as one species shows them. By default the first."""
        return self.equations.stable_patterns(self.value, species)

    def blocks(self) -> list[Block]:
        equations, stable = self.equations, " or ".join(self.patterns()) or "no simple pattern"
        verdict = f"Predicted for {equations.model.species[0]}: {stable}."
        if not equations.applies:
            verdict = "The expansion gives no prediction."
        elif not self.near:
            verdict = f"That is too far to rely on the expansion, which gives {stable}."
        place = f"{equations.parameter} = {self.value:.6g}, {self.distance:.0%} from the onset"
        return [f"The diffusivity of {self.species} is {place}. {verdict}", *equations.blocks()]

    def to_dict(self) -> dict[str, Any]:
        return {"patterns": self.patterns(), "distance": self.distance, "equations": self.equations}

    def to_dataset(self) -> xr.Dataset:
        own = {"predicted": " ".join(self.patterns()), "distance": self.distance}
        return self.equations.to_dataset().assign_attrs(own)


def predict_pattern(
    model: Model | str, at: Equilibrium | Mapping[str, Any] | None = None
) -> Prediction:
    """Predict spots, stripes or holes, with no range of a parameter to choose.

    The smallest diffusivity is moved to the nearest Turing onset. That keeps the equilibrium and
    the kinetics as they are, so the expansion uses the model's own nonlinear terms.
    """
    require_expandable(model := as_model(model, ordinary=False))
    return prediction_from(dispersion(model, at))


def prediction_from(relation: Dispersion) -> Prediction:
    """The prediction at the equilibrium of a dispersion relation."""
    require_expandable(model := relation.model)
    if relation.verdict not in ("turing", "stable"):
        raise Error(
            f"The verdict is '{relation.verdict}', and the prediction is for a Turing instability."
        )
    spread = np.where(model.diffusivities > 0, model.diffusivities, np.inf)
    if not np.isfinite(spread).any():
        raise Error("No species has a constant diffusivity. Use amplitude_equations with a range.")
    slowest = model.species[int(spread.argmin())]
    model, name = model.freeing(f"diffusion.{slowest}")
    value, state = model.parameters[name], relation.equilibrium.vector
    found = [
        onset
        for onset in onsets(model, name, (value / _REACH, value * _REACH))
        if onset.kind == "turing" and np.allclose(list(onset.state.values()), state, 1e-3, 0)
    ]
    if not found:
        raise Error(
            f"There is no Turing onset within a factor of {_REACH} of {name} = {value:g}, and so "
            "no pattern to predict."
        )
    nearest = min(found, key=lambda onset: abs(np.log(onset.value / value)))
    if nearest.k2 == math.inf:
        raise Error("The expansion does not apply: the nearest Turing onset has no finite k.")
    return Prediction(equations_at(model, name, nearest), slowest, value)

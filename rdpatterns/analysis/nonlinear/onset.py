"""The amplitude equations at the Turing onset that is nearest to a model's own values."""

from __future__ import annotations

import math

import numpy as np

from ...errors import Error
from ..linear.dispersion import Dispersion
from ..onsets import onsets
from .amplitudes import AmplitudeEquations, equations_at, require_expandable

_REACH = 1000  # the onset is looked for within this factor of the diffusivity


def nearest_onset(relation: Dispersion) -> tuple[AmplitudeEquations, str, float]:
    """The equations along the smallest diffusivity, its species, and its value.

    Moving a diffusivity keeps the equilibrium and the kinetics as they are, so the expansion uses
    the model's own nonlinear terms.
    """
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
            f"The verdict is '{relation.verdict}', and there is no Turing onset within a factor of "
            f"{_REACH} of {name} = {value:g}. So there is no pattern to predict."
        )
    nearest = min(found, key=lambda onset: abs(np.log(onset.value / value)))
    if nearest.k2 == math.inf:
        raise Error("The expansion does not apply: the nearest Turing onset has no finite k.")
    return equations_at(model, name, nearest), slowest, value

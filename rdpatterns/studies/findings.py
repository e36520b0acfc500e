"""All that can be said about one model and its run, for a report."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.amplitudes import amplitude_equations
from ..analysis.conditions import turing_conditions
from ..analysis.dispersion import dispersion
from ..analysis.equilibria import equilibria
from ..analysis.onsets import onsets
from ..display import Block, Printable
from ..dynamics.portrait import phase_portrait
from ..errors import Error, Notice, SimulationError
from ..model.model import Model
from ..solve.habitat import averaged, read_habitat
from .measure import measure_pattern
from .runfile import RunFile

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False)
class Prediction(Printable):
    """The amplitude equations at the nearest onset, read at the model's own diffusivity."""

    equations: Any
    species: str
    value: float

    def blocks(self) -> list[Block]:
        equations = self.equations
        stable = (
            " and ".join(equations.stable_patterns(self.value)) or "none of the simple patterns"
        )
        share = abs(self.value / equations.value - 1)
        verdict = f"Predicted for {equations.model.species[0]}: {stable}."
        if share > 0.1 or not equations.applies:
            verdict = "That allows no prediction here. Near the onset, this holds:"
            verdict = verdict if equations.applies else "The expansion gives no prediction."
        return [
            f"The diffusivity of {self.species} is {equations.parameter} = {self.value:.6g}, "
            f"{share:.0%} from the onset. {verdict}",
            *equations.blocks(),
        ]


def _predict(model: Model, at: Any) -> Prediction:
    relation = dispersion(model, at)
    if relation.verdict != "turing":
        raise Error(
            f"The verdict is '{relation.verdict}', and the prediction is for a Turing instability."
        )
    spread = np.where(model.diffusivities > 0, model.diffusivities, np.inf)
    slowest = model.species[int(spread.argmin())]
    model, name = model.freeing(f"diffusion.{slowest}")
    value, state = model.parameters[name], relation.equilibrium.vector
    found = (o for o in onsets(model, name, (value, 1000 * value)) if o.kind == "turing")
    for onset in (o for o in found if np.allclose(list(o.state.values()), state, 1e-3, 0)):
        span = 0.999 * onset.value, 1.001 * onset.value
        return Prediction(amplitude_equations(model, name, span), slowest, value)
    raise Error(f"No Turing onset was found above {name} = {value:g}.")


@dataclass
class Findings:
    """`parts` holds each analysis by its name, and `omitted` why another is missing."""

    file: RunFile
    parts: dict[str, Any] = field(default_factory=dict)
    omitted: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def attempt(self, name: str, work: Callable[[], Any]) -> None:
        try:
            self.parts[name] = work()
        except Error as error:
            self.omitted[name] = str(error)


def _simulated(findings: Findings, progress: bool) -> xr.Dataset:
    if "end" not in findings.file.options:
        raise Error("The source gives no end time. Add one, with --set end=100 for instance.")
    try:
        return findings.file.simulate(out=None, progress=progress)
    except SimulationError as error:
        if error.run is None:
            raise
        return error.run


def gather(file: RunFile, run: xr.Dataset | None = None, progress: bool = False) -> Findings:
    """Analyse a run file's model, and simulate it unless its `run` is given."""
    findings, model, box, at = Findings(file), file.model, file.box, file.options.get("at")
    with warnings.catch_warnings(action="ignore", category=Notice):  # the results hold their notes
        if not model.uniform and box and box.cells:
            model = averaged(model, box, read_habitat(model, box))
            findings.notes.append(
                "The analysis is for the middle of the box at t = 0, with each array at its mean."
            )
        findings.attempt("run", lambda: _simulated(findings, progress) if run is None else run)
        findings.attempt("equilibria", lambda: equilibria(model))
        findings.attempt("conditions", lambda: turing_conditions(model, at))
        findings.attempt("dispersion", lambda: dispersion(model, at, box))
        findings.attempt("portrait", lambda: phase_portrait(model))
        findings.attempt("prediction", lambda: _predict(model, at))
    if "run" in findings.parts:
        names = model.species[:4]
        findings.attempt(
            "pattern", lambda: [measure_pattern(findings.parts["run"], name) for name in names]
        )
    else:
        findings.omitted["pattern"] = "There is no run to measure."
    return findings

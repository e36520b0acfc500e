"""All that can be said about one model and its run, for a report."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..analysis.equilibria import equilibria
from ..analysis.linear.conditions import turing_conditions
from ..analysis.linear.verdicts import in_one_sentence
from ..analysis.waves.modes import on_box
from ..dynamics.portrait import phase_portrait
from ..errors import Error, Notice, SimulationError
from ..patterns.measure import measure_pattern
from ..patterns.prediction import predict_pattern
from ..patterns.surface import NO_LATTICE
from ..solve.setup.middle import WHERE, Middle
from ..space.shapes.network import Network
from .runfile import RunFile

if TYPE_CHECKING:
    import xarray as xr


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

    def verdict(self) -> str:
        """Why a pattern forms or does not, and what the run shows, in one sentence."""
        relation, (pattern, *_) = self.parts.get("dispersion"), self.parts.get("pattern", [None])
        theory = in_one_sentence(relation) if relation else "The linear theory gives no verdict."
        if not pattern:
            return theory
        seen = (
            "uniform"
            if pattern.kind == "uniform"
            else f"{pattern.kind} of wavelength {pattern.wavelength:.4g}"
        )
        seen = seen.replace("mixed", "a mixed pattern")
        return (
            f"{theory[:-1]}; in the run, {pattern.species} ends "
            f"{'as ' * (seen != 'uniform')}{seen}."
        )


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
            model = Middle(model, at, box).uniform_model
            findings.notes.append(f"The analysis is for {WHERE}.")
        with contextlib.suppress(Error):  # each analysis then gives the reason itself
            model = on_box(model, box)
        findings.attempt("run", lambda: _simulated(findings, progress) if run is None else run)
        findings.attempt("equilibria", lambda: equilibria(model))
        findings.attempt("conditions", lambda: turing_conditions(model, at))
        findings.attempt("dispersion", lambda: Middle(model, at, box).verdict().in_brief())
        findings.attempt("portrait", lambda: phase_portrait(model))
        if isinstance(box, Network):
            findings.omitted["prediction"] = NO_LATTICE
        else:
            method = "amplitudes" if box and box.ndim != 2 else "auto"  # lattices are for planes
            findings.attempt("prediction", lambda: predict_pattern(model, at, method=method))
    if "run" in findings.parts:
        names = model.species[:4]
        findings.attempt(
            "pattern", lambda: [measure_pattern(findings.parts["run"], name) for name in names]
        )
    else:
        findings.omitted["pattern"] = "There is no run to measure."
    return findings

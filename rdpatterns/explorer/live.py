"""A run without an end, which takes new parameters and paint between its frames."""

from __future__ import annotations

import collections
import contextlib
import re
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.equilibria import Nearest
from ..errors import Error
from ..model.model import Model
from ..solve.options import RUN_KEYS
from ..solve.setup.constraints import consistent
from ..solve.setup.middle import Middle
from ..solve.setup.probe import Probe
from ..solve.setup.problem import pose
from ..solve.stepping.integrator import Integrator
from ..studies.runfile import RunFile

#: The options of a run that mean something without an end or a file.
KEPT = (
    "initial",
    "at",
    "end",
    "method",
    "stepper",
    "rtol",
    "dt",
    "precision",
    "seed",
    "perturbation",
    "device",
)
_FRAMES = 450  # in which a run reaches its `end`, at the usual speed
_MOST_KEPT, _MOST_BYTES, _EVERY = 200, 60e6, 3  # of the frames that are remembered


def _usual_end(file: RunFile) -> float:
    """Long enough for a pattern to form."""
    with contextlib.suppress(Error):
        relation = Middle(file.model, file.options.get("at"), file.box).relation()
        if rate := abs(relation.max_growth):
            return 40 / rate
    return 100.0


class Live:
    """`fields` are those on the screen. They stay finite, whatever becomes of the solver.

    Args:
        fields: Those to start from, in place of the file's initial state.
    """

    def __init__(self, file: RunFile, fields: dict[str, np.ndarray] | None = None) -> None:
        options = {key: value for key, value in file.options.items() if key in KEPT}
        options["end"] = options.get("end") or _usual_end(file)
        start: dict[str, Any] = {"initial": fields, "perturbation": 0} if fields else {}
        self.problem = pose(
            file.model, file.box, title=file.title, in_memory=False, **options | start
        )
        if isinstance(options.get("at"), dict):  # the sliders will move it
            options["at"] = Nearest(options["at"])
        self.file = replace(file, box=self.problem.box, options=options)
        self.fields, self.t, self.until = self.problem.fields, 0.0, 0.0
        self.integrator: Integrator | None = None
        count = int(np.clip(_MOST_BYTES // self.problem.frame_bytes, 2, _MOST_KEPT))
        #: Some recent frames, and how many of the last ones follow from each other unchanged.
        self.history, self.unchanged = collections.deque([(self.t, self.fields)], count), 1
        self._steps, self._frames = 1.0, 0

    @property
    def model(self) -> Model:
        return self.file.model

    def solver(self) -> Integrator:
        if self.integrator is None:
            self.integrator = Integrator(self.problem)
            # Paint has waves of all lengths. Starting with them saves a second compilation.
            self.integrator.set_fields(self.fields)
        return self.integrator

    def named(self) -> dict[str, np.ndarray]:
        return dict(zip(self.model.species, self.fields, strict=True))

    def advance(self, speed: float, seconds: float) -> None:
        """By one frame's share of the run, or by as many steps as fit into `seconds`."""
        solver, started = self.solver(), time.perf_counter()
        before = int(solver.clock.steps + solver.clock.rejected)
        if self.t >= self.until:
            self.until = self.t + max(
                speed * self.problem.settings.end / _FRAMES, self.problem.settings.dt or 0
            )
        solver.budget = max(1, int(self._steps))
        solver.advance(self.until, lambda _: False)
        if not all(np.isfinite(field).all() for field in solver.fields):
            raise Error(f"The solution is no longer finite after t = {self.t:.6g}.")
        done, spent = (
            int(solver.clock.steps + solver.clock.rejected) - before,
            time.perf_counter() - started,
        )
        if done >= solver.budget or spent > seconds:
            self._steps = float(
                np.clip(done * seconds / spent, max(1, self._steps / 3), 1.5 * self._steps + 1)
            )
        self.fields, self.t, self._frames = solver.fields, float(solver.clock.t), self._frames + 1
        if not self._frames % _EVERY:
            self.remember()

    def remember(self) -> None:
        if self.history[-1][0] < self.t:
            self.history.append((self.t, self.fields))
            self.unchanged += 1
        elif self.history[-1][1] is not self.fields:
            self.history[-1] = self.t, self.fields
        self.unchanged = max(self.unchanged, 1)

    def set_fields(self, fields: list[np.ndarray]) -> None:
        solver = self.solver()
        solver.set_fields(consistent(solver.scheme, solver.system.numbers, fields))
        self.fields, self.unchanged, self.until = solver.fields, 0, self.t

    def with_parameters(self, changes: dict[str, float]) -> Live:
        """Itself, unless the change is more than one of numbers and so takes a new run."""
        solver = self.solver()
        box, model = self.problem.box, self.model.with_parameters(**changes)
        named = {
            *changes,
            *(n for n, tree in model.definitions.items() if tree.names & changes.keys()),
        }
        if re.search(r"_eq\b", str(box.boundary)) or named & set(re.findall(r"\w+", str(box.mask))):
            return Live(replace(self.file, model=model), self.named())
        try:
            solver.set_model(model)
        except Error:
            return Live(replace(self.file, model=model), self.named())
        try:
            probe = Probe(solver.system, self.fields, self.t, self.problem.settings)
            probe.check_diffusivities()
            probe.check_well_posed()
        except Error:
            solver.set_model(self.model)
            raise
        self.file, self.unchanged, self.until = replace(self.file, model=model), 0, self.t
        return self

    def with_model(self, model: Model) -> Live:
        """The species that both models have keep their fields."""
        options, initial = dict(self.file.options), self.file.options.get("initial")
        if model.species != self.model.species:
            own = (
                {k: v for k, v in initial.items() if k in model.species}
                if isinstance(initial, dict)
                else None
            )
            options |= {"initial": own, "at": None}
        kept = {name: field for name, field in self.named().items() if name in model.species}
        return Live(replace(self.file, model=model, options=options), kept)

    def run_table(self) -> dict[str, Any]:
        """The [run] of a file that goes on from here."""
        own = {
            k: v
            for k, v in self.file.options.items()
            if k in RUN_KEYS and k not in ("initial", "at")
        }
        return own | {"perturbation": 0}

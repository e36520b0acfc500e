"""The uniform model that is analysed in place of one that varies in space or time."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

from ...analysis.equilibria import Equilibrium
from ...analysis.linear.dispersion import Dispersion, choose, dispersion, relation_at
from ...discretize.assembly import on_domain
from ...discretize.habitat import Habitat, averaged, read_habitat
from ...model.model import Model
from ...notes import Note, tell
from ...space.box import Region

WHERE = "the middle of the box at t = 0, with each array at its mean"
_AVERAGED = (
    "The equilibrium is that of the box's middle at t = 0, with each array at its mean: {state!r}."
)


@dataclass
class Middle:
    """A model in the middle of its box, at t = 0. Nothing is worked out until it is asked for.

    A uniform model stands for itself, and needs no box. For another, the habitat is read from the
    box unless it is given.
    """

    model: Model
    at: Any = None
    box: Region | None = None
    habitat: Habitat | None = None

    @functools.cached_property
    def uniform_model(self) -> Model:
        box, habitat, model = self.box, self.habitat, self.model
        if (model.equations or not model.uniform) and habitat is None and box and box.cells:
            habitat = read_habitat(model, box)
        if box:
            model = on_domain(model, box, habitat.mask if habitat else None)
        return averaged(model, box, habitat)

    @functools.cached_property
    def equilibrium(self) -> Equilibrium:
        """The one that `at` names, or the preferred one. Notes tell of any choice in that."""
        chosen, remark = choose(self.uniform_model, self.at)
        if remark:
            tell(Note("{choice_of_equilibrium}", {"choice_of_equilibrium": remark}))
        if not self.model.uniform:
            tell(Note(_AVERAGED, {"state": chosen}))
        return chosen

    @property
    def used(self) -> bool:
        """Whether an equilibrium was named, or has been needed."""
        return self.at is not None or "equilibrium" in vars(self)

    def relation(self) -> Dispersion:
        """The dispersion relation at `equilibrium`, on an unbounded domain."""
        return relation_at(self.uniform_model, self.equilibrium)

    def verdict(self) -> Dispersion:
        """The dispersion relation as it is shown: with its notes, and the modes of the box."""
        return dispersion(self.uniform_model, self.at, self.box)

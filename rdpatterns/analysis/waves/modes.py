"""A model on a box: the space that it is then meant in, and the modes that it has there."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ...discretize.assembly import on_domain
from ...discretize.habitat import read_habitat
from ...formulas.pde.operators import nodes
from ...formulas.pde.symbols import Action
from ...model.model import Model, as_model
from ...space.box import Box, Region
from ...space.modes import NO_MODES, mode_series, modes_below
from ...space.shapes.modes import why_none


def on_box(model: Model | str, box: Region | None) -> Model:
    """A uniform model, in the dimensions and the volume of a box if there is one."""
    model = as_model(model, uniform=False)
    if box is not None:
        if not isinstance(box, Box):
            return as_model(on_domain(model, box), ordinary=False)
        general, volume = model.transport.general, model.space.volume
        if general and nodes(general.terms, "integral"):
            if box.mask is None:
                volume = box.with_cells(1).volume()
            elif box.cells:
                volume = box.volume(read_habitat(model, box).mask)
        model = model.in_space(box.dimensions, volume)
    return as_model(model, ordinary=False)


def fitted_to(model: Model, box: Region) -> Region:
    # A copy would not find the eigenmodes that are kept for the shape itself.
    if not (isinstance(box, Box) or model.complex_fields or model.velocities):
        return box
    return box.among(model.species, model.complex_fields, model.velocities)


def why_no_modes(model: Model, box: Region, actions: Sequence[Action]) -> str:
    """Why the box's sines and cosines are no eigenfunctions of the actions, or "" if they are."""
    if not isinstance(box := fitted_to(model, box), Box):
        if any(any(action.powers) for action in actions):
            return (
                f"No modes are listed: with a drift, those of the {box.kind} are not the model's."
            )
        if actions and box.directed:
            return "On a directed network, modes are listed only for reactions and diffusion."
        held = any(rule.condition.kind == "dirichlet" for rule in box.rules)
        if held and any(action.averaged for action in actions):
            return "No modes are listed: a mean needs zero-flux edges."
        return why_none(box, model.species)
    if mode_series(box, model.species) is None:
        diluted = " The growth of the box, and the dilution that it causes, are left out."
        return NO_MODES + diluted * (box.growth is not None)
    walls = (wall for name in model.species for pair in box.conditions(name) for wall in pair)
    if any(wall.kind == "neumann" and wall.laplacian is not None for wall in walls):
        return "No modes are listed: a cosine does not meet both zero flux and a given Laplacian."
    kinds = box.kinds(model.species)
    closed = set(kinds) <= {"neumann", "periodic"}
    for action in actions:
        for axis in np.flatnonzero(action.powers):
            if box.radial or axis >= box.ndim:
                return "No modes are listed: a derivative along one axis does not suit this box."
            if action.powers[axis] % 2 and kinds[axis] != "periodic":
                return (
                    f"No modes are listed: with a drift along {'xyz'[axis]}, waves are modes only "
                    "if that axis is periodic. Between walls a pattern may grow and yet wash out."
                )
        if (action.averaged or action.kernels) and not closed:
            return "No modes are listed: a kernel or a mean needs zero-flux or periodic sides."
        if action.kernels and box.radial:
            return "No modes are listed for a kernel on a radial box."
    return ""


def wave_vectors(
    model: Model, box: Region, actions: Sequence[Action], top: float
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the modes with k² ≤ `top`, and their wave vectors (modes, images, 3).

    With drifts along several axes, the mirror images of a wave grow at different rates.
    """
    numbers, parts = modes_below(fitted_to(model, box), model.species, top)
    vectors = np.pad(np.sqrt(parts), [(0, 0), (0, 3 - parts.shape[1])])
    odd = np.flatnonzero(np.any([np.array(a.powers) % 2 for a in actions], axis=0))[1:]
    signs = np.ones((2 ** len(odd), 3))
    signs[:, odd] = list(itertools.product((1, -1), repeat=len(odd)))
    return numbers, vectors[:, None] * signs

"""What a verdict costs, so that maps and searches can choose their size.

It is counted from the model's structure and not timed, so a result is the same on any machine.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ...model.equations.kernels import Kernel
from ...model.model import Model
from .characteristic import Characteristic, beyond_diffusion, symbol_of
from .directions import fan
from .sampling import pencil_size


def seconds_per_verdict(model: Model, varied: Collection[str] = ()) -> float:
    """Roughly, in a large batch. It is 0 for a model with only a diffusion matrix."""
    if not beyond_diffusion(model):
        return 0.0
    size, general = len(model.species), model.transport.general
    actions = tuple(symbol_of(model))
    # Only the structure of this problem is read, and none of its numbers.
    nothing = np.zeros((1, len(actions), size, size))
    held = np.isin(model.species, model.algebraic)
    kernels = {tree: (list[Kernel](), held) for tree in (general.kernels if general else ())}
    shape = Characteristic(
        actions, nothing, nothing, nothing[..., 0, 0], kernels, held, held, held, model.dimensions
    )
    sample = 1e-6 * (size**2 if size < 3 else 3 * size**2) + 3e-6 * held.any()
    if general and general.delays:
        sample += 4e-7 * (size + 12 * len(general.delayed)) ** 2 * (1 + 3 * shape.drifts)
    seconds = (200 if kernels else 70) * sample + 5e-7 * pencil_size(shape) ** 2
    seconds *= 1 if len(fan(shape)) == 1 else len(fan(shape)) + 4
    return seconds + 0.03 * sum(not tree.names.isdisjoint(varied) for tree in kernels)

"""The compiled stepping loop of each scheme."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax

from .loop import advance
from .system import Scheme


@functools.lru_cache(maxsize=64)
def compiled_loop(scheme: Scheme) -> Callable[..., Any]:
    """`advance` for one scheme. The carry is donated, so a step makes no copy of it."""
    return jax.jit(functools.partial(advance, scheme), donate_argnums=1)

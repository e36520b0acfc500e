"""What a kernel multiplies each mode of a box by. A wall mirrors the field, or wraps it.

The spectral method takes the kernel's own Fourier transform. Finite differences take its integral
over each cell as a weight, so a positive kernel gives positive values, and none beyond its reach.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np

from ...formulas.expression import Expr
from ...model.equations.kernels import Kernel, kernel_at
from ...space.transform import Basis, along

_SAMPLES = 4e6  # of the kernel, for all weights together


def _from_weights(kernel: Kernel, basis: Basis, spacing: tuple[float, ...]) -> np.ndarray:
    periods = [
        n if kind == "periodic" else 2 * n for n, kind in zip(basis.shape, basis.kinds, strict=True)
    ]
    wanted = [kernel.reach / h + 2 for h in spacing]
    most = max(1.0, (_SAMPLES / 4 / math.prod(periods)) ** (1 / len(periods)))
    counts = [int(min(n, most * period)) for n, period in zip(wanted, periods, strict=True)]
    parts = 2 * int(np.clip((_SAMPLES / math.prod(counts)) ** (1 / len(counts)) / 2, 1, 2048))
    parts = parts if math.prod(counts) <= _SAMPLES else 1
    squares = sum(
        along(((np.arange(n * parts) + 0.5) / parts - 0.5) * h, axis) ** 2
        for axis, (n, h) in enumerate(zip(counts, spacing, strict=True), -len(counts))
    )
    values = np.nan_to_num(kernel(np.sqrt(squares)), posinf=0, neginf=0)
    values = values.reshape([size for n in counts for size in (n, parts)])
    table = values.mean(axis=tuple(range(1, values.ndim, 2))) * math.prod(spacing)
    for axis, period in enumerate(periods):
        rows = np.moveaxis(table, axis, 0)
        rows = np.concatenate(
            [rows[:1], 2 * rows[1:], np.zeros((-len(rows) % period, *rows.shape[1:]))]
        )
        folded = rows.reshape(-1, period, *rows.shape[1:]).sum(0)
        table = np.moveaxis(np.fft.rfft(folded, axis=0).real, 0, axis)
    index = (
        q // 2 if k == "periodic" else q for q, k in zip(basis.modes(), basis.kinds, strict=True)
    )
    missing = kernel.mass - table.flat[0]
    if all(count >= int(n) for count, n in zip(counts, wanted, strict=True)):
        table = table + missing  # what the samples missed goes to the cell itself
    else:
        table.flat[0] += missing  # the far tail is spread over the whole box
    return table[tuple(index)]


@functools.lru_cache(maxsize=16)
def _multipliers(kernel: Kernel, basis: Basis, spacing: tuple[float, ...]) -> np.ndarray:
    squares = sum(symbol / h**2 for symbol, h in zip(basis.symbols(False), spacing, strict=True))
    return np.stack([kernel.transform(np.sqrt(squares)), _from_weights(kernel, basis, spacing)])


def multipliers(
    tree: Expr, values: Mapping[str, float], basis: Basis, spacing: np.ndarray
) -> np.ndarray:
    """For the spectral method, and for finite differences. `spacing` has x first."""
    kernel = kernel_at(tree, values, len(basis.shape))
    return _multipliers(kernel, basis, tuple(map(float, spacing[::-1])))

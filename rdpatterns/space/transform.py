"""The cosine transform of cell-centred fields, by one real FFT (Makhoul, 1980).

Along an axis of n cells, put the even cells first and the odd ones after them in reverse. If V is
the FFT of that row and w_k = exp(-iπk/2n), then w_k V_k = C_k - i C_{n-k}, where C is the cosine
transform (DCT-II). Reactions act cell by cell, so a run keeps its fields in this order throughout.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Array = Any  # of NumPy or of JAX


def along(values: Array, axis: int) -> Array:
    """A 1D array, shaped to broadcast along an axis that is counted from the end."""
    return values.reshape((-1,) + (1,) * (-1 - axis))


def _take(array: Array, index: np.ndarray, axis: int) -> Array:
    if isinstance(array, np.ndarray):
        return np.take(array, index, axis)
    return array.at[(slice(None),) * (array.ndim + axis) + (index,)].get(mode="promise_in_bounds")


def _complex(real: Array, imag: Array) -> Array:
    if isinstance(real, np.ndarray):
        return real + 1j * imag
    from jax import lax

    return lax.complex(real, imag)


@dataclass(frozen=True)
class CosineBasis:
    """Cosine modes on a grid. The methods take NumPy and JAX arrays alike, with any leading axes.

    Coefficients are real, with shape (2, *shape[:-1], n // 2 + 1) for a last axis of n cells.
    Plane 0 holds the modes k of the last axis, and plane 1 the modes n - k, negated. The first
    entry is the mean, and the root of the sum of squares is close to the field's RMS.
    """

    shape: tuple[int, ...]

    @property
    def _axes(self) -> range:
        return range(-len(self.shape), 0)

    def _order(self, axis: int) -> np.ndarray:
        n = self.shape[axis]
        return np.concatenate([np.arange(0, n, 2), np.arange(1, n, 2)[::-1]])

    def shuffle(self, field: Array) -> Array:
        """From natural order to the order that `forward` takes. Axes of length 1 stay."""
        for axis in self._axes:
            if field.shape[axis] > 1:
                field = _take(field, self._order(axis), axis)
        return field

    def unshuffle(self, field: Array) -> Array:
        for axis in self._axes:
            field = _take(field, np.argsort(self._order(axis)), axis)
        return field

    def _twiddle(self, axis: int, dtype: Any, scale: float = 1.0) -> tuple[Array, Array]:
        """The cosines and sines of πk/2n."""
        n = self.shape[axis]
        angle = np.pi / (2 * n) * along(np.arange(n if axis < -1 else n // 2 + 1), axis)
        return (scale * np.cos(angle)).astype(dtype), (scale * np.sin(angle)).astype(dtype)

    def _mirror(self, array: Array, axis: int) -> Array:
        """Entry k becomes entry -k."""
        return _take(array, -np.arange(self.shape[axis]) % self.shape[axis], axis)

    def forward(self, field: Array) -> Array:
        xp = field.__array_namespace__()
        spectrum = xp.fft.rfftn(field, axes=self._axes)
        # Real arithmetic throughout: XLA does not vectorise complex products.
        a, b = spectrum.real, spectrum.imag
        for axis in self._axes[:-1]:
            cos, sin = self._twiddle(axis, field.dtype, 0.5)
            c, d = self._mirror(a, axis), self._mirror(b, axis)
            a, b = cos * (a + c) + sin * (b - d), cos * (b + d) - sin * (a - c)
        cos, sin = self._twiddle(-1, field.dtype, 1 / math.prod(self.shape))
        # Both planes from one formula: a concatenation would run on a single thread.
        planes = -1 - len(self.shape)
        cos, sin = (c.reshape((1,) * (len(self.shape) - 1) + (-1,)) for c in (cos, sin))
        a, b = xp.expand_dims(a, planes), xp.expand_dims(b, planes)
        return np.stack([cos, -sin]) * a + np.stack([sin, cos]) * b

    def inverse(self, coefficients: Array) -> Array:
        xp, dtype = coefficients.__array_namespace__(), coefficients.dtype
        a, b = (coefficients[(..., plane) + (slice(None),) * len(self.shape)] for plane in (0, 1))
        for axis in self._axes[:-1]:
            cos, sin = self._twiddle(axis, dtype)
            beyond_zero = (sin > 0).astype(dtype)  # mode n, the mirror of mode 0, does not exist
            a, b = a + beyond_zero * self._mirror(b, axis), b - beyond_zero * self._mirror(a, axis)
            a, b = cos * a - sin * b, cos * b + sin * a
        cos, sin = self._twiddle(-1, dtype, math.prod(self.shape))
        spectrum = _complex(cos * a - sin * b, cos * b + sin * a)
        return xp.fft.irfftn(spectrum, self.shape, self._axes)

    def modes(self) -> list[np.ndarray]:
        """The mode number along each array axis, shaped to broadcast against coefficients."""
        n, ndim = self.shape[-1], len(self.shape)
        half = np.arange(n // 2 + 1)
        last = np.stack([half, n - half]).reshape((2,) + (1,) * (ndim - 1) + (-1,))
        return [along(np.arange(self.shape[axis]), axis) for axis in self._axes[:-1]] + [last]

    def squared_wavenumbers(self, spacing: Sequence[float], stencil: bool) -> list[np.ndarray]:
        """Each axis's part of k², where the Laplacian multiplies a mode by -k².

        With `stencil`, it is the three-point Laplacian, which has the same modes, with
        2 sin(kh/2)/h in place of k.
        """
        rows = zip(self.modes(), self.shape, spacing, strict=True)
        phases = [(np.pi * modes / n, h) for modes, n, h in rows]
        return [((2 * np.sin(phase / 2) if stencil else phase) / h) ** 2 for phase, h in phases]

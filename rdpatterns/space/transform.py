"""The eigenfunctions of the Laplacian on a box, by one real FFT.

Zero flux takes cosines (Makhoul, 1980). Along an axis of n cells, put the even cells first and the
odd ones after them in reverse. If V is the FFT of that row and w_k = exp(-iπk/2n), then w_k V_k =
C_k - i C_{n-k}, where C is the cosine transform (DCT-II). Reactions act cell by cell, so a run
keeps its fields in this order throughout.

A Dirichlet axis takes sines: mode n - k of a field is cosine mode k of the field with every other
sign changed. A periodic axis keeps its order, and takes the real modes cos + sin (Hartley's).
"""

from __future__ import annotations

import math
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
class Basis:
    """The modes of a grid. The methods take NumPy and JAX arrays alike, with any leading axes.

    Coefficients are real, with shape (2, *shape[:-1], n // 2 + 1) for a last axis of n cells.
    Plane 0 holds the modes k of the last axis, and plane 1 the modes n - k, negated. The first
    entry is the mean, and the root of the sum of squares is close to the field's RMS.
    """

    shape: tuple[int, ...]
    kinds: tuple[str, ...] = ("neumann",) * 3  # or "dirichlet" or "periodic", per array axis

    @property
    def _axes(self) -> range:
        return range(-len(self.shape), 0)

    @property
    def held_axis(self) -> int | None:
        """The first direction, counted from x, whose modes vanish on the walls."""
        kinds = self.kinds[-len(self.shape) :][::-1]
        return kinds.index("dirichlet") if "dirichlet" in kinds else None

    def ramp(self, direction: int, dtype: Any) -> Array:
        """The straight line from 0 on one wall to 1 on the other."""
        count = self.shape[-1 - direction]
        return along((np.arange(count, dtype=dtype) + 0.5) / count, -1 - direction)

    def _order(self, axis: int) -> np.ndarray:
        n = self.shape[axis]
        if self.kinds[axis] == "periodic":
            return np.arange(n)
        return np.concatenate([np.arange(0, n, 2), np.arange(1, n, 2)[::-1]])

    def _signed(self, field: Array) -> Array:
        for axis in self._axes:
            if self.kinds[axis] == "dirichlet":
                field = field * along(1 - 2 * (self._order(axis) % 2), axis).astype(field.dtype)
        return field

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
        if self.kinds[axis] == "periodic":
            angle, scale = (
                (0 * angle, scale) if axis == -1 else (0 * angle - np.pi / 4, scale * 2**0.5)
            )
        return (scale * np.cos(angle)).astype(dtype), (scale * np.sin(angle)).astype(dtype)

    def mirror(self, array: Array, axis: int) -> Array:
        """Entry k becomes entry -k."""
        return _take(array, -np.arange(self.shape[axis]) % self.shape[axis], axis)

    def forward(self, field: Array) -> Array:
        xp = field.__array_namespace__()
        spectrum = xp.fft.rfftn(self._signed(field), axes=self._axes)
        # Real arithmetic throughout: XLA does not vectorise complex products.
        a, b = spectrum.real, spectrum.imag
        for axis in self._axes[:-1]:
            cos, sin = self._twiddle(axis, field.dtype, 0.5)
            c, d = self.mirror(a, axis), self.mirror(b, axis)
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
            cos, sin = self._twiddle(axis, dtype, 0.5 if self.kinds[axis] == "periodic" else 1)
            beyond_zero = np.sign(sin)  # cosine mode n, the mirror of mode 0, does not exist
            a, b = a + beyond_zero * self.mirror(b, axis), b - beyond_zero * self.mirror(a, axis)
            a, b = cos * a - sin * b, cos * b + sin * a
        cos, sin = self._twiddle(-1, dtype, math.prod(self.shape))
        spectrum = _complex(cos * a - sin * b, cos * b + sin * a)
        return self._signed(xp.fft.irfftn(spectrum, self.shape, self._axes))

    def canonical(self, coefficients: Array) -> Array:
        """Without the part that stands for no field, and so is never checked by a reaction.

        Plane 1 has no mode at k = 0. At k = n/2 it has none either, or that of plane 0 again.
        """
        n, xp = self.shape[-1], coefficients.__array_namespace__()
        k, second = np.arange(n // 2 + 1), along(np.arange(2) == 1, -1 - len(self.shape))
        middle = 2 * k == n
        if self.kinds[-1] == "periodic":
            return xp.where(second & ((k == 0) | middle), 0, coefficients)
        twin = -xp.flip(coefficients, -1 - len(self.shape))
        return xp.where(second & (k == 0), 0, xp.where(second & middle, twin, coefficients))

    def modes(self) -> list[np.ndarray]:
        """Per array axis, the half waves of each mode, shaped to broadcast against coefficients."""
        result = []
        for axis, n in zip(self._axes, self.shape, strict=True):
            k = along(np.arange(n), axis)
            if axis == -1:
                half = np.arange(n // 2 + 1)
                k = np.stack([half, n - half]).reshape((2,) + (1,) * (len(self.shape) - 1) + (-1,))
            result.append(
                {"neumann": k, "dirichlet": n - k, "periodic": 2 * np.minimum(k, n - k)}[
                    self.kinds[axis]
                ]
            )
        return result

    def can_truncate(self, factor: float) -> bool:
        even = all(round(n / factor, 9) % 2 == 0 for n in self.shape)
        return even and "dirichlet" not in self.kinds

    def truncated(self, factor: float) -> Basis:
        """The basis of the lowest modes, on fewer cells by this factor along each axis."""
        return Basis(tuple(round(n / factor) for n in self.shape), self.kinds)

    def converted(self, coefficients: Array, other: Basis) -> Array:
        """As the coefficients of a truncation of this basis, or of the one that this truncates."""
        if other == self:
            return coefficients
        xp, planes = coefficients.__array_namespace__(), -1 - len(self.shape)
        if self.kinds[-1] != "periodic":  # the modes of the last axis, in one row
            low, high = xp.split(coefficients, 2, planes)
            coefficients = xp.concatenate([low, -high[..., -2:0:-1]], axis=-1)
        for axis in self._axes:
            old, new, periodic = self.shape[axis], other.shape[axis], self.kinds[axis] == "periodic"
            k = np.arange(new // 2 + 1 if periodic and axis == -1 else new + (axis == -1))
            k = np.where(k > new // 2, k - new, k) if periodic else k
            kept = abs(k) < min(old, new) // (1 + periodic)
            coefficients = _take(coefficients, k * kept % old, axis) * along(kept, axis)
        if self.kinds[-1] == "periodic":
            return coefficients
        half = other.shape[-1] // 2 + 1
        return xp.concatenate(
            [coefficients[..., :half], -coefficients[..., ::-1][..., :half]], planes
        )

    def symbols(self, stencil: bool, factor: float = 1) -> list[np.ndarray]:
        """Each axis's (kh)², where the Laplacian multiplies a mode by -k².

        With `stencil`, it is the three-point Laplacian, which has the same modes, with
        2 sin(kh/2) in place of kh. With a `factor`, it is for the modes of that truncation.
        """
        rows = zip(self.truncated(factor).modes(), self.shape, strict=True)
        phases = [np.pi * modes / n for modes, n in rows]
        return [(2 * np.sin(phase / 2) if stencil else phase) ** 2 for phase in phases]

    def spectra(self, field: np.ndarray) -> list[np.ndarray]:
        """Per axis, x first, the power about the mean in each number of half waves."""
        power, spectra = self.forward(self.shuffle(field)).astype(float) ** 2, []
        if "dirichlet" not in self.kinds:
            power.flat[0] = 0
        for n, modes in zip(self.shape, self.modes(), strict=True):
            modes = modes.reshape((1,) * (power.ndim - modes.ndim) + modes.shape)
            summed = power.sum(tuple(np.flatnonzero(np.array(modes.shape) == 1)))
            spectra.append(np.bincount(modes.ravel(), np.ravel(summed), n + 1)[:n])
        return spectra[::-1]

"""Fields from a box's cells to cells of half the size, and back."""

from __future__ import annotations

import numpy as np


def _wrapped(field: np.ndarray, axis: int, kind: str, width: int) -> np.ndarray:
    """With more cells beyond both walls: those of the far side, or else a mirror image."""
    widths = [(width, width) if i == axis else (0, 0) for i in range(field.ndim)]
    if kind == "periodic":
        return np.pad(field, widths, "wrap")
    if kind == "neumann":
        return np.pad(field, widths, "symmetric")
    return np.pad(field, widths, "reflect", reflect_type="odd")


def resampled(field: np.ndarray, axis: int, kind: str, count: int) -> np.ndarray:
    """The trigonometric interpolant along an axis, at the centres of `count` cells."""
    field, n = np.moveaxis(field, axis, -1), field.shape[axis]
    if kind != "periodic":
        field = np.concatenate([field, field[..., ::-1]], -1)
    period, finest = field.shape[-1], 2 * max(n, count) * field.shape[-1] // n
    modes = np.fft.rfft(field, norm="forward")
    modes[..., -1] /= 2 - period % 2
    shift = np.exp(-1j * np.pi * np.arange(modes.shape[-1]) / period)
    values, stride = np.fft.irfft(modes * shift, finest, norm="forward"), 2 * max(n, count) // count
    return np.moveaxis(values[..., stride // 2 :: stride][..., :count], -1, axis)


def refined(field: np.ndarray, kinds: tuple[str, ...], spectral: bool) -> np.ndarray:
    """On twice the cells along each axis, where `kinds` are the boundaries of the array's axes.

    Without `spectral`, each cell keeps its mean, and no new extreme appears.
    """
    for axis, (kind, n) in enumerate(zip(kinds, field.shape, strict=True)):
        if spectral and kind != "dirichlet":
            field = resampled(field, axis, kind, 2 * n)
            continue
        rises = np.diff(_wrapped(field, axis, kind, 1), axis=axis)
        low, high = (rises.take(range(i, n + i), axis) for i in (0, 1))
        least = np.minimum(2 * np.minimum(abs(low), abs(high)), abs(low + high) / 2)
        quarter = np.where(low * high > 0, np.sign(low) * least / 4, 0)
        pairs = np.stack([field - quarter, field + quarter], axis + 1)
        field = pairs.reshape(*field.shape[:axis], 2 * n, *field.shape[axis + 1 :])
    return field


def coarsened(field: np.ndarray, kinds: tuple[str, ...], spectral: bool) -> np.ndarray:
    """The values at the centres of cells of twice the size. NaN marks cells outside a mask."""
    for axis, (kind, n) in enumerate(zip(kinds, field.shape, strict=True)):
        if spectral and kind != "dirichlet":
            field = resampled(field, axis, kind, n // 2)
            continue
        wide = _wrapped(field, axis, kind, 1)
        a, b, c, d = (wide.take(range(i, n + i, 2), axis) for i in range(4))
        cubic = (9 * (b + c) - a - d) / 16
        field = np.where(np.isnan(cubic), (b + c) / 2, cubic)
    return field

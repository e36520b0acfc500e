"""Choose a box for a model, and judge whether a grid resolves a solution."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...analysis.linear.dispersion import Dispersion
from ...display import show
from ...errors import ResolutionWarning
from ...notes import Note
from ...space.box import Box, Region
from ...space.shapes.mesh import Mesh
from ...space.transform import Basis

_WAVELENGTHS = 8  # per side of a chosen box
_CELLS_PER_WAVELENGTH = {"auto": 12, "spectral": 12, "finite-difference": 24}
_MOST_CHOSEN = {1: 4096, 2: 512, 3: 128}  # cells per side
_TAIL = 0.8  # modes above this share of the highest are the tail of a spectrum
_TAIL_LIMIT = 3e-3  # of the RMS of the field's varying part
_STENCIL_LIMIT = 0.05  # mean relative error of the stencil's symbol


def fast_count(least: float) -> int:
    """The smallest count from `least` up that is 2^a, 3·2^a or 5·2^a, for a fast FFT."""
    return min(base * 2 ** max(0, math.ceil(math.log2(least / base) - 1e-9)) for base in (2, 3, 5))


def _length_scale(relation: Dispersion) -> tuple[float, float, str]:
    """The wavelength to expect, the shortest one to resolve, and their origin."""
    if 0 < relation.fastest_k2 < math.inf and relation.bands:
        top = min(relation.bands[-1][1], 16 * relation.fastest_k2)
        shortest = min(relation.wavelength, 1.5 * 2 * math.pi / math.sqrt(top))
        return relation.wavelength, shortest, "the fastest mode's wavelength"
    low, high = relation.growth.span()
    length = 2 * math.pi / (low * high) ** 0.25
    return length, min(length, 2 * math.pi / math.sqrt(high)), "the diffusion length"


def choose_box(relation: Dispersion, box: Box | None, method: str) -> tuple[Box, Note]:
    """A box with cells, for none or for one without, and a note that says what was chosen."""
    length, shortest, origin = _length_scale(relation)
    sized = box or Box([float(f"{_WAVELENGTHS * length:.3g}")] * 2)
    wanted = (_CELLS_PER_WAVELENGTH[method] * side / shortest * 0.98 for side in sized.size)
    chosen = sized.with_cells(
        [fast_count(np.clip(n, 16, _MOST_CHOSEN[sized.ndim])) for n in wanted]
    )
    missing = "cells were" if box else "box was"
    facts = {"missing": missing, "box": str(chosen), "origin": origin, "length": length}
    return chosen, Note("No {missing} given. Chose {box}, from {origin}, {length:.4g}.", facts)


def _under_resolved(why: str, cells: Sequence[float], box: Box, **facts: object) -> Note:
    counts = [
        n if need <= n else fast_count(need) for n, need in zip(box.cells, cells, strict=True)
    ]
    wording = "The run is under-resolved: " + why + " Try cells = [{advised}]."
    return Note(wording, {**facts, "advised": show(counts)}, ResolutionWarning)


def _too_coarse(why: str, spacing: float, **facts: object) -> Note:
    wording = "The run is under-resolved: " + why + " Try a spacing of {advised:.2g}."
    return Note(wording, {**facts, "advised": spacing}, ResolutionWarning)


def _mesh_warning(frames: Mapping[str, Sequence[np.ndarray]], mesh: Mesh) -> Note | None:
    """On equilateral triangles, a wave's k² is too small by the share (kh)²/16."""
    laplacian, shares = mesh.laplacian(), mesh.volumes() / mesh.volume()

    def measured(field: np.ndarray) -> tuple[float, float]:
        varying = field.astype(float) - shares @ field
        power = shares @ varying**2
        if not power**0.5 > 1e3 * np.finfo(field.dtype).eps * abs(field).max():
            return 0.0, 0.0
        return power, -shares @ (varying * (laplacian @ varying)) / power * mesh.spacing**2 / 16

    errors = {}
    for name, fields in frames.items():
        (first, rough), *later = map(measured, fields)
        # Noise in the initial state that has not yet faded is no fault of the mesh.
        found = (e for power, e in later if rough < 2 * _STENCIL_LIMIT or power > 4 * first)
        errors[name] = max(found, default=0)
    if not (coarse := [name for name, error in errors.items() if error > _STENCIL_LIMIT]):
        return None
    spacing = mesh.spacing * math.sqrt(0.01 / max(errors.values()))
    why = "there is detail in {species} on the scale of the mesh."
    return _too_coarse(why, spacing, species=" and ".join(coarse))


def band_warning(relation: Dispersion, box: Region, method: str) -> Note | None:
    """A warning if the grid cannot hold the modes that grow."""
    if not relation.bands or not 0 < relation.fastest_k2 < math.inf:
        return None
    if not isinstance(box, Box):
        if not isinstance(box, Mesh) or box.spacing < relation.wavelength / 4:
            return None
        why = "the fastest mode's wavelength, {wavelength:.4g}, spans under four nodes."
        return _too_coarse(why, relation.wavelength / 16, wavelength=relation.wavelength)
    if all(
        n == 1 or h < relation.wavelength / 3 for n, h in zip(box.cells, box.spacing, strict=True)
    ):
        return None
    cells = choose_box(relation, box, method)[0].cells
    why = "the fastest mode's wavelength, {wavelength:.4g}, spans under three cells."
    return _under_resolved(why, cells, box, wavelength=relation.wavelength)


def _tail(spectrum: np.ndarray) -> float:
    return math.sqrt(spectrum[math.ceil(_TAIL * len(spectrum)) :].sum())


def _cells_needed(field: np.ndarray, start: np.ndarray, method: str, basis: Basis) -> list[float]:
    def spectra(values: np.ndarray) -> list[np.ndarray]:
        return basis.spectra(values / (abs(values).max() or 1))

    needed = []
    for axis, spectrum in enumerate(spectra(field)):
        n, size = len(spectrum), math.sqrt(spectrum.sum())
        factor = 1.0
        if size > 1e3 * np.finfo(field.dtype).eps:
            if (tail := _tail(spectrum) / size) > _TAIL_LIMIT:
                # The spectrum of a smooth field decays exponentially. Aim for a tail of 1e-4.
                factor = min(math.log(1e-4) / math.log(min(tail, 0.5)), 4)
            stencil = (spectrum * (np.pi * np.arange(n) / n) ** 2).sum() / 12 / size**2
            if method == "finite-difference" and stencil > _STENCIL_LIMIT:
                factor = max(factor, math.sqrt(stencil / 0.01))
        if factor > 1:
            # Noise in the initial state that has not yet faded is no fault of the grid.
            before = spectra(start)[axis]
            noisy = _tail(before) > 0.3 * math.sqrt(before.sum())
            if noisy and size * abs(field).max() < 2 * math.sqrt(before.sum()) * abs(start).max():
                factor = 1
        needed.append(n * factor)
    return needed


def resolution_warning(
    frames: Mapping[str, Sequence[np.ndarray]], box: Region, method: str
) -> Note | None:
    """A warning if a species has too much of its power in short waves.

    `frames` holds, for each species that diffuses, its initial field and then those to judge.
    """
    if not isinstance(box, Box):
        return _mesh_warning(frames, box) if isinstance(box, Mesh) else None
    # Cosines suit any wall: a field with a slope there still has a spectrum that falls as 1/k².
    kinds = (box.condition(None, axis, 0).kind for axis in range(box.ndim))
    basis = Basis(box.shape, tuple(k if k == "periodic" else "neumann" for k in kinds)[::-1])
    needs = {
        name: np.max(
            [_cells_needed(field, fields[0], method, basis) for field in fields[1:]], axis=0
        )
        for name, fields in frames.items()
    }
    if coarse := [name for name, cells in needs.items() if (cells > box.cells).any()]:
        cells = np.max(list(needs.values()), axis=0)
        why = "there is detail in {species} on the scale of the {now} cells."
        now = " × ".join(map(str, box.cells))
        return _under_resolved(why, cells, box, species=" and ".join(coarse), now=now)
    return None

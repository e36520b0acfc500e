"""What a field looks like, in numbers and in a word."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import fft, ndimage

from ..display import Block, Printable, Table
from ..errors import Error, pick_species
from ..space.labels import growth_of
from ..storage.record import FORMAT_VERSION, Record
from ..storage.ugrid import is_on_nodes
from .behaviour import behaviour
from .surface import refuse_network, surface_of

if TYPE_CHECKING:
    import xarray as xr

_PIXELS = 20  # per wavelength, on the grid where shapes are judged
_NEARBY = 2 * _PIXELS
_ROUND = 1.9  # a patch is round if its area is less than this many of its largest inscribed disc
_MOSTLY, _HARDLY = 0.8, 0.12  # shares of round patches
_NUMBERS = (
    "wavelength",
    "amplitude",
    "spot_count",
    "hole_count",
    "spot_share",
    "hole_share",
    "skewness",
)


@dataclass(frozen=True, repr=False)
class Pattern(Printable):
    """The measures of a field in 2D or on a mesh.

    Attributes:
        kind: "uniform", "spots", "stripes", "holes" or "mixed".
        wavelength: 2π over the mean wavenumber of the spectrum's peak. NaN if it is uniform.
        amplitude: Half the range of the field.
        spot_count, hole_count: The round patches above, and below, the middle of that range.
        spot_share, hole_share: How much of the area above, and below, is in round patches.
        wavenumbers, spectrum: The share of the variance in each ring of wavenumbers.
        behaviour: For a run, "steady", "oscillating" or "irregular"; "growing" or "decaying" if it
            has not settled yet; None with too few frames.
        species: The name of the field, if it has one. Spots of one species are often holes of
            another.
    """

    kind: str
    amplitude: float
    wavelength: float = math.nan
    spot_count: int = 0
    hole_count: int = 0
    spot_share: float = 0.0
    hole_share: float = 0.0
    skewness: float = 0.0
    wavenumbers: np.ndarray = field(default_factory=lambda: np.empty(0))
    spectrum: np.ndarray = field(default_factory=lambda: np.empty(0))
    behaviour: str | None = None
    species: str | None = None

    def blocks(self) -> list[Block]:
        rows = [[key.replace("_", " "), f"{getattr(self, key):.4g}"] for key in _NUMBERS]
        head = "Pattern" + f" of {self.species}" * bool(self.species) + f": {self.kind}"
        head += f", {self.behaviour}" * bool(self.behaviour)
        return [head, Table([], rows[1:2] if self.kind == "uniform" else rows)]

    def to_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("kind", "behaviour", *_NUMBERS)}

    def to_dataset(self) -> xr.Dataset:
        summary = self.to_dict()
        record = Record(
            {"format_version": FORMAT_VERSION, "pattern": summary.pop("kind"), **summary}
        )
        record.add("wavenumber", ("wavenumber",), self.wavenumbers)
        record.add("spectrum", ("wavenumber",), self.spectrum)
        return record.to_dataset()


def _peak_rings(rings: np.ndarray) -> tuple[int, int]:
    """The ring of the pattern's spacing, and that with most of its power. Mostly they are one."""
    smooth = ndimage.gaussian_filter1d(rings, 1)
    top = 1 + int(smooth[1:].argmax())
    # A peak at the scale of the box may be the outline of a patch, with the pattern further out.
    if top <= 3 and len(smooth) > 3 * top + 1:
        second = 3 * top + int(smooth[3 * top :].argmax())
        if smooth[second] > max(0.2 * smooth[top], 3 * smooth[top:second].min()):
            top = second
    # Narrow spikes put most power in a high harmonic, but as much per mode in the first.
    dense = rings / np.maximum(np.arange(len(rings)), 1)
    least = max(0.7 * dense.max(), 1.5 * dense[1:3].max())
    earlier = (r for r in range(3, int(0.7 * top)) if dense[r] >= max(least, dense[r + 1]))
    return next(earlier, top), top


def _spectrum(wave: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Rings of wavenumbers, their shares of the power, and the fundamental and strongest ones."""
    # The taper keeps the edges, which any rotation cuts differently, out of the spectrum.
    taper = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in wave.shape))
    shape = [fft.next_fast_len(max(n, min(2 * n, 512))) for n in wave.shape]
    modes = fft.rfft2((wave - (wave * taper).sum() / taper.sum()) * taper, shape)
    power = modes.real**2 + modes.imag**2
    power[:, 1 : (shape[1] + 1) // 2] *= 2  # for their mirror images
    ky, kx = fft.fftfreq(shape[0], spacing[0]), fft.rfftfreq(shape[1], spacing[1])
    k, width = 2 * np.pi * np.hypot(ky[:, None], kx), 2 * np.pi / (spacing * wave.shape).max()
    return _in_rings(k, power, width)


def _in_rings(
    k: np.ndarray, power: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """What `_spectrum` gives, from the power at each wavenumber."""
    rings = np.bincount((k / width + 0.5).astype(int).ravel(), power.ravel(), 3) / power.sum()

    def centre(ring: int, reach: float) -> float:
        peak = width * ring
        for _ in range(3):
            near = abs(k - peak) < max(0.25 * peak, reach * width)
            peak = float((k * power)[near].sum() / power[near].sum())
        return peak

    first, top = _peak_rings(rings)
    strongest = centre(top, 2.5)
    fundamental = centre(first, 1) if first < top else strongest
    return width * np.arange(len(rings)), rings, fundamental, strongest


def squared_distances(target: np.ndarray) -> np.ndarray:
    """From each pixel to the nearest true one.

    Patches are a few pixels wide, and for those a search of the nearby rows is several times
    faster than the general transform.
    """
    far, columns = _NEARBY + 1, np.arange(target.shape[1], dtype=np.int32)
    left = columns - np.maximum.accumulate(np.where(target, columns, -far), axis=1)
    right = columns - np.maximum.accumulate(np.where(target[:, ::-1], columns, -far), axis=1)
    in_row = np.minimum(np.minimum(left, right[:, ::-1]), far).astype(np.int16) ** 2
    best = in_row.copy()
    for gap in range(1, far):
        if best.max() <= gap**2:
            return best
        np.minimum(best[gap:], in_row[:-gap] + gap**2, out=best[gap:])
        np.minimum(best[:-gap], in_row[gap:] + gap**2, out=best[:-gap])
    return np.round(ndimage.distance_transform_edt(~target) ** 2)


def _round_patches(region: np.ndarray, other: np.ndarray) -> tuple[int, float]:
    """The number of round patches in a region, and their share of its area."""
    labels, count = ndimage.label(region)
    # Distances are to the other phase alone, so a spot that an edge cuts in two still looks round.
    distances2 = squared_distances(other)
    radii2 = np.zeros(count + 1, distances2.dtype)
    np.maximum.at(radii2, labels.ravel(), distances2.ravel())
    areas = np.bincount(labels.ravel())[1:]
    chosen = (areas < _ROUND * np.pi * radii2[1:]) & (areas > 3)
    # What reaches from edge to edge is a stripe or the background, however wide it is.
    for view, known in ((labels, region | other), (labels.T, (region | other).T)):
        first, last = view[np.flatnonzero(known.any(axis=1))[[0, -1]]]
        chosen[np.intersect1d(first[first > 0], last) - 1] = False
    return int(chosen.sum()), float(areas[chosen].sum() / max(areas.sum(), 1))


def _resampled(
    smooth: np.ndarray, known: np.ndarray, shape: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """A smooth field, by its cosine series, and its mask, on another grid over the same box."""
    modes = fft.dctn(smooth, norm="forward")
    nearest = (
        ((np.arange(m) + 0.5) * n / m).astype(int) for m, n in zip(shape, known.shape, strict=True)
    )
    return fft.idctn(modes, s=shape, norm="forward"), known[np.ix_(*nearest)]


def _kind(spot_share: float, hole_share: float) -> str:
    if max(spot_share, hole_share) > _MOSTLY > min(spot_share, hole_share):
        return "spots" if spot_share > hole_share else "holes"
    return "stripes" if max(spot_share, hole_share) < _HARDLY else "mixed"


def measure_field(values: np.ndarray, spacing: np.ndarray, floor: float) -> Pattern:
    """`values` may hold NaN. A field whose standard deviation is at most `floor` is uniform."""
    known = np.isfinite(values)
    if known.sum() < 16 or min(values.shape) < 4:
        raise Error("A pattern needs at least 4 × 4 cells with values.")
    cells, amplitude = values[known], float(np.ptp(values[known]) / 2)
    wave = np.where(known, values - cells.mean(), 0) / (amplitude or 1)
    if (spread := wave[known].std()) * amplitude <= floor:
        return Pattern("uniform", amplitude)
    wave /= spread
    if max(abs((wave[1:] * wave[:-1]).mean()), abs((wave[:, 1:] * wave[:, :-1]).mean())) < 0.15:
        return Pattern("uniform", amplitude)  # but for noise, in which no cell knows its neighbour
    wavenumbers, spectrum, *peaks = _spectrum(wave, spacing)
    wavelength, detail = (2 * np.pi / peak for peak in peaks)
    if not known.all():
        _, nearest = ndimage.distance_transform_edt(~known, return_indices=True)
        wave = wave[tuple(nearest)]
    smooth = ndimage.gaussian_filter(wave, detail / 20 / spacing)
    zoom = np.clip(_PIXELS * spacing / detail, 24 / np.array(wave.shape), None)
    zoom *= min(1, math.sqrt(4e6 / (zoom.prod() * wave.size)))
    shape = [fft.next_fast_len(round(n), real=True) for n in zoom * wave.shape]
    fine, inside = _resampled(smooth, known, shape)
    high = fine > np.percentile(fine[inside], [0.2, 99.8]).mean()
    (spots, spot_share), (holes, hole_share) = (
        _round_patches(part & inside, ~part & inside) for part in (high, ~high)
    )
    skewness = float((wave[known] ** 3).mean())
    return Pattern(
        _kind(spot_share, hole_share),
        amplitude,
        wavelength,
        spots,
        holes,
        spot_share,
        hole_share,
        skewness,
        wavenumbers,
        spectrum,
    )


def _measure_nodes(data: Any, run: Any, floor: float, tolerance: float) -> Pattern:
    """The same measures as `measure_field`, on a mesh and weighted by volume."""
    values = np.asarray(data, float)
    if (known := np.isfinite(values)).sum() < 16:
        raise Error("A pattern needs at least 16 nodes with values.")
    surface, values = surface_of(data, run, known), values[known]
    shares, amplitude = surface.volumes / surface.volumes.sum(), float(np.ptp(values) / 2)
    wave = (values - (mean := shares @ values)) / (amplitude or 1)
    spread = math.sqrt(shares @ wave**2)
    if spread * amplitude <= max(floor, tolerance * abs(mean)) or not amplitude:
        return Pattern("uniform", amplitude)
    wave /= spread
    (i, j), width = surface.links, 2 * np.pi / math.sqrt(surface.volumes.sum())
    if abs(shares[i] @ (wave[i] * wave[j])) <= 0.15 * shares[i].sum():
        return Pattern("uniform", amplitude)  # but for noise
    wavenumbers, spectrum, *peaks = _in_rings(*surface.spectrum(wave, width), width)
    wavelength, detail = (2 * np.pi / peak for peak in peaks)
    smooth = surface.smoothed(wave, detail / 20)
    middle = np.percentile(smooth, [0.2, 99.8], weights=shares, method="inverted_cdf").mean()
    above, areas, radii, enclosed = surface.patches(smooth - middle)
    chosen = enclosed & (areas < _ROUND * np.pi * radii**2) & (areas > 3 * (detail / _PIXELS) ** 2)
    spots, holes = (int(chosen[part].sum()) for part in (above, ~above))
    up, down = (float(areas[chosen & p].sum() / (areas[p].sum() or 1)) for p in (above, ~above))
    numbers = wavelength, spots, holes, up, down, float(shares @ wave**3)
    return Pattern(_kind(up, down), amplitude, *numbers, wavenumbers, spectrum)


def _measure_plane(data: Any, floor: float, tolerance: float) -> Pattern:
    values, spacing = np.asarray(data, float), np.ones(2)
    for axis, dim in enumerate(getattr(data, "dims", ())):
        places = data.coords.variables[dim].values if dim in data.coords else np.empty(0)
        if places.dtype.kind in "iuf" and len(steps := np.diff(places)):
            if not np.ptp(steps) < 0.01 * abs(steps.mean()):
                raise Error(
                    f"The coordinate {dim} is unevenly spaced. Interpolate onto an even grid."
                )
            spacing[axis] = abs(steps.mean())
    if (growth := growth_of(data)) is not None:
        spacing *= growth
    level = abs(values[np.isfinite(values)].mean()) if np.isfinite(values).any() else 0.0
    return measure_field(values, spacing, max(floor, tolerance * level))


def measure_pattern(data: Any, species: str | None = None, *, tolerance: float = 1e-6) -> Pattern:
    """Measure a field in 2D or on a mesh, or the last frame of a run and its behaviour in time.

    Args:
        data: A 2D DataArray or array, or a run, or one species of a run. A DataArray on a mesh
            needs the coordinates x, y, z and volume along `node`.
        species: Which one to measure in a run. By default the first.
        tolerance: A field is uniform if it varies by less than this share of its mean. A run is
            uniform too once its variation has fallen to a thousandth of that at its start, or to a
            twentieth while it still decays.
    """
    run = data
    if hasattr(data, "data_vars"):
        names = data.attrs.get("species", "").split() or list(map(str, data.data_vars))
        data = data[species if species in data else pick_species(species, names)]
    dims, floor, motion = getattr(data, "dims", ()), 0.0, None
    if on_nodes := is_on_nodes(data):
        refuse_network(data)
        for dim in set(dims) - {"time", "node"}:
            raise Error(f"Pick one {dim} first, as in run.isel({dim}=0).")
    if "time" in dims and len(dims) == 3 - on_nodes:
        data = data.transpose("time", ...)
        motion = behaviour(data["time"].values, data.variable)
        floor = (0.05 if motion == "decaying" else 1e-3) * float(np.nanstd(data.variable[0].values))
        data = data[-1]
    if np.ndim(data) != 2 - on_nodes or "time" in getattr(data, "dims", ()):
        raise Error(
            "A pattern is measured on a field with two axes in space, such as a slice of a 3D run."
        )
    if np.asarray(data).dtype.kind not in "biuf":
        raise Error(f"A pattern is measured on real numbers, not on {np.asarray(data).dtype}.")
    if on_nodes:
        pattern = _measure_nodes(data, run, floor, tolerance)
    else:
        pattern = _measure_plane(data, floor, tolerance)
    motion = "steady" if (pattern.kind, motion) == ("uniform", "decaying") else motion
    return replace(pattern, behaviour=motion, species=getattr(data, "name", None))

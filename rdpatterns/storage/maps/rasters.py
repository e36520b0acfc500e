"""Pictures, whose grey runs from 0 to 1, and GIS rasters, whose values count as they are stored.

Both are returned as maps: the first row is the top.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error
from ..chunked import require

MAX_PIXELS = 89_000_000  # just below where Pillow suspects a decompression bomb
_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS, _NODATA = 33550, 33922, 34264, 34735, 42113
_GIS_TAGS = (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS, _NODATA)


def _too_large(path: Path) -> Error:
    return Error(
        f"{path} is too large: the limit for a picture is {MAX_PIXELS:,} pixels. "
        "Scale it down to about the number of cells."
    )


def read_picture(path: Path) -> np.ndarray:
    """Black is 0, and white is 1."""
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            opened = Image.open(path)
    except Image.DecompressionBombError:
        raise _too_large(path) from None
    with opened:
        if opened.width * opened.height > MAX_PIXELS:
            raise _too_large(path)
        picture = ImageOps.exif_transpose(opened)
        if picture.mode == "F":
            return np.asarray(picture, float)
        if picture.mode.startswith("I"):
            return np.asarray(picture, float) / 65535
        grey, opacity = np.moveaxis(
            np.asarray(picture.convert("RGBA").convert("LA"), float) / 255, -1, 0
        )
        return grey * opacity


def _stored(page: Any, path: Path) -> np.ndarray:
    try:
        return page.asarray()
    except (ValueError, ImportError, NotImplementedError):  # a codec may be missing
        from PIL import Image

        if page.index == 0 and page.dtype.name in ("uint8", "uint16", "float32"):
            with Image.open(path) as picture:
                if page.photometric != 0:  # Pillow would invert it
                    return np.asarray(picture)
        require("imagecodecs", "gis")
        raise


def _is_nodata(stored: np.ndarray, value: float) -> np.ndarray:
    if stored.dtype.kind != "f":
        return stored == value
    if abs(value) > 1e30:  # the end of the type's range, often written with too few digits
        return stored.astype(float) * np.sign(value) >= (1 - 1e-5) * abs(value)
    return stored == stored.dtype.type(value)


def _steps(page: Any, world: Path | None, path: Path) -> tuple[float, float]:
    """How far east the next column lies, and how far north the next row."""
    if matrix := page.tags.valueof(_TRANSFORMATION):
        east, north, turned = matrix[0], matrix[5], (matrix[1], matrix[4])
    elif scale := page.tags.valueof(_PIXEL_SCALE):
        return scale[0], -scale[1]
    elif world:
        east, *shear, north = map(float, world.read_text("latin-1").split()[:4])
        turned = (shear[0], shear[1])
    else:
        return 1, -1
    if max(map(abs, turned)) > 1e-9 * abs(east):
        raise Error(f"{path} is a rotated raster. Save it with north up, as gdalwarp does.")
    return east, north


def read_tiff(path: Path) -> np.ndarray:
    """A raster has NaN for nodata. A TIFF of grey or colour with no place on Earth is a picture."""
    import tifffile

    beside = (path.with_suffix(suffix) for suffix in (".tfw", ".TFW", ".tifw", ".wld"))
    world = next((file for file in beside if file.is_file()), None)
    with path.open("rb") as file:
        if file.read(2) not in (b"II", b"MM"):
            return read_picture(path)
    with tifffile.TiffFile(path) as tiff:
        page: Any = tiff.pages[0]
        placed = world or any(tag in page.tags for tag in _GIS_TAGS)
        shades = page.dtype is None or page.dtype.name in ("bool", "uint8", "uint16")
        if shades and (not placed or page.photometric in (2, 6)):  # RGB, YCbCr
            return read_picture(path)
        if page.imagelength * page.imagewidth > MAX_PIXELS:
            raise _too_large(path)
        if (bands := page.samplesperpixel) > 1 + any(page.extrasamples):  # one may be opacity
            raise Error(f"{path} has {bands} bands. Save the one that you need on its own.")
        stored = _stored(page, path)
        missing = np.zeros((page.imagelength, page.imagewidth), bool)
        if bands == 2:
            stored, opacity = np.moveaxis(stored, page.axes.index("S"), 0)
            missing |= opacity == 0
        for other in tiff.pages:
            if getattr(other, "is_mask", False) and other.shape == missing.shape:
                missing |= _stored(other, path) == 0
        if (nodata := str(page.tags.valueof(_NODATA, "")).strip()) != "":
            missing |= _is_nodata(stored, float(nodata.replace(",", ".")))
        east, north = _steps(page, world, path)
    values = np.where(missing, np.nan, stored.astype(float, casting="same_kind"))
    return values[:: -1 if north > 0 else 1, :: -1 if east < 0 else 1]

"""Open stored results."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import Error
from .chunked import fills_with_zero, is_consolidated, own_frames, require
from .netcdf.classic import is_own_file
from .netcdf.heaps import check_heaps
from .netcdf.sealed import is_sealed
from .paths import PathLike, replacing
from .record import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

SUFFIXES = (".nc", ".zarr")


def _open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    import xarray as xr

    from .netcdf.backend import ClassicFile

    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            check_heaps(file)
            return xr.open_dataset(path, engine="h5netcdf", **options)
    dataset = xr.open_dataset(ClassicFile(path), engine="store", **options)
    dataset.encoding["source"] = str(path.absolute())
    return dataset


def _open_zarr(path: Path, **options: Any) -> xr.Dataset:
    import xarray as xr

    require("zarr")
    count, zeros = own_frames(path), fills_with_zero(path)
    if count is None and not zeros:
        dataset = xr.open_dataset(path, engine="zarr", consolidated=False, **options)
    else:
        store = xr.backends.ZarrStore.open_group(str(path.absolute()), mode="r", consolidated=False)
        variables, attrs = store.load()
        for variable in variables.values():
            if zeros and variable.attrs.get("_FillValue") == 0:
                del variable.attrs["_FillValue"]
        # The arrays may differ in length, so each is cut before they meet in a Dataset.
        whole = {k: v[:count] if v.dims[:1] == ("time",) else v for k, v in variables.items()}
        dataset = xr.decode_cf(xr.Dataset(whole, attrs=attrs), **options)
        dataset.set_close(store.close)
    if "frames" in dataset.attrs and "run_file" in dataset.attrs:
        del dataset.attrs["frames"]  # it would be untrue of anything made from this dataset
    return dataset


def open_stored(path: Path, dates: bool = True) -> xr.Dataset:
    """Any NetCDF file or Zarr store. Without `dates`, times stay the numbers that it holds."""
    if not path.exists():
        raise Error(f"There is no file {path}. Check the path.")
    options = {} if dates else {"decode_times": False, "decode_timedelta": False}
    try:
        return (_open_zarr if path.is_dir() else _open_netcdf)(path, **options)
    except PermissionError as error:
        raise Error(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    except (OSError, ValueError, TypeError, LookupError, ImportError, RuntimeError, OverflowError):
        if dates:  # xarray cannot decode every calendar
            return open_stored(path, dates=False)
        raise Error(
            f"{path} is not a whole NetCDF file or Zarr store. Give the result of a run."
        ) from None


def is_streamed(path: Path) -> bool:
    """Whether a result is as a run wrote it, and was not saved again by other means."""
    if not path.is_dir():
        return path.suffix.lower() != ".zarr" and (is_own_file(path) or is_sealed(path))
    # More frames would make a consolidated copy of the metadata untrue.
    return own_frames(path) is not None and not is_consolidated(path)


def netcdf_bytes(dataset: xr.Dataset) -> bytes:
    dataset.to_netcdf(buffer := io.BytesIO(), engine="h5netcdf")
    return buffer.getvalue()


def save_netcdf(dataset: xr.Dataset, path: Path) -> None:
    data = netcdf_bytes(dataset)  # through memory, as HDF5 ends the process if the disk fills up
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def open_result(path: PathLike) -> xr.Dataset:
    """Open a result in NetCDF or Zarr. Its arrays are read from disk when they are used.

    Nothing is written. A frame that a run has not finished is left out.
    """
    dataset = open_stored(path := Path(path).expanduser())
    version = dataset.attrs.get("format_version", FORMAT_VERSION)
    if not str(version).isdigit() or int(version) > FORMAT_VERSION:
        dataset.close()
        raise Error(
            f"{path} has format version {version}, and this rdpatterns reads versions up to "
            f"{FORMAT_VERSION}. Upgrade rdpatterns to open it."
        )
    return dataset

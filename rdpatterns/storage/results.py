"""Open stored results."""

from __future__ import annotations

import contextlib
import io
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import Error
from .chunked import require, trim
from .header import read_times, run_header
from .paths import PathLike, locked, replacing
from .record import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

SUFFIXES = (".nc", ".zarr")


def _open_netcdf(path: Path) -> xr.Dataset:
    import xarray as xr

    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    if (header := run_header(path)) is None:
        return xr.open_dataset(path, engine=engine)
    times = read_times(path, header)
    stored = xr.open_dataset(path, engine=engine, drop_variables="time")
    # A run that is under way may have added frames since.
    dataset = stored.isel(time=slice(len(times)), missing_dims="ignore").assign_coords(time=times)
    dataset.set_close(stored.close)
    return dataset


def is_streamed(path: Path) -> bool:
    """Whether a result is as a run wrote it, and was not saved again by other means."""
    if path.is_dir():
        return "frames" in require("zarr").open_group(path, mode="r").attrs
    return run_header(path) is not None


def save_netcdf(dataset: xr.Dataset, path: Path) -> None:
    # Through memory, as HDF5 ends the process if the disk fills up under it.
    dataset.to_netcdf(buffer := io.BytesIO(), engine="h5netcdf")
    with replacing(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def open_result(path: PathLike) -> xr.Dataset:
    """Open a result in NetCDF or Zarr. Its arrays are read from disk when they are used."""
    import xarray as xr

    path = Path(path).expanduser()
    if not path.exists():
        raise Error(f"There is no file {path}. Check the path.")
    try:
        if path.is_dir():
            if is_streamed(path):
                with contextlib.suppress(Error, OSError), locked(path):  # unless a run is writing
                    trim(path)
            dataset = xr.open_dataset(path, engine="zarr", consolidated=False)
        else:
            dataset = _open_netcdf(path)
    except (OSError, ValueError, TypeError, KeyError, IndexError):
        raise Error(
            f"{path} is not a whole NetCDF file or Zarr store. Give the result of a run."
        ) from None
    version = dataset.attrs.get("format_version", FORMAT_VERSION)
    if not str(version).isdigit() or int(version) > FORMAT_VERSION:
        dataset.close()
        raise Error(
            f"{path} has format version {version}, and this rdpatterns reads versions up to "
            f"{FORMAT_VERSION}. Upgrade rdpatterns to open it."
        )
    return dataset

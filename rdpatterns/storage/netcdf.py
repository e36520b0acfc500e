"""NetCDF-4 files, which plain `xarray.open_dataset` opens."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import Error
from .paths import PathLike, replacing
from .record import FORMAT_VERSION, Record

if TYPE_CHECKING:
    import xarray as xr

SUFFIXES = (".nc", ".nc4", ".netcdf", ".h5")


def write(record: Record, path: Path) -> None:
    import h5netcdf

    with replacing(path) as temporary, h5netcdf.File(temporary, "w") as file:
        for dims, data, _ in record.variables.values():
            for dim, size in zip(dims, data.shape, strict=True):
                if dim not in file.dimensions:
                    file.dimensions[dim] = size
        for name, (dims, data, attrs) in record.variables.items():
            file.create_variable(name, dims, data=data).attrs.update(attrs)
        file.attrs.update(record.stored_attrs())


def open_result(path: PathLike) -> xr.Dataset:
    """Open a stored result. Its arrays are read from disk when they are used."""
    import xarray as xr

    if not Path(path).exists():
        raise Error(f"There is no file {path}. Check the path.")
    try:
        dataset = xr.open_dataset(path, engine="h5netcdf")
    except (OSError, ValueError):
        raise Error(f"{path} is not a NetCDF-4 file. Give the result of a run.") from None
    version = dataset.attrs.get("format_version", FORMAT_VERSION)
    if not str(version).isdigit() or int(version) > FORMAT_VERSION:
        dataset.close()
        raise Error(
            f"{path} has format version {version}, and this rdpatterns reads versions up to "
            f"{FORMAT_VERSION}. Upgrade rdpatterns to open it."
        )
    return dataset

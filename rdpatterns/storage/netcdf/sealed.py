"""Runs with names beyond ASCII, whose file becomes NetCDF-4 once they are finished.

Without the netCDF4 package, xarray garbles such names in a classic file. The checkpoint stands
behind the end of the HDF5 data, with a seal that no copy by another tool keeps.
"""

from __future__ import annotations

import os
import shutil
from pathlib import Path

import numpy as np

from ..paths import replacing
from ..record import CHANGING, Record
from .classic import ClassicStore

_SEAL = b"rdpatterns sealed"


def is_sealed(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - len(_SEAL)))
        return file.read() == _SEAL


class SealedStore(ClassicStore):
    """A classic file while frames are added. Each change of format replaces it in one step."""

    _checkpoint: bytes | None = None

    def open(self) -> int:
        if is_sealed(self.path):
            self._unseal()
        return super().open()

    def write_tail(self, checkpoint: bytes | None) -> bool:
        self._checkpoint = checkpoint
        return super().write_tail(checkpoint)

    def close(self) -> None:
        super().close()
        # HDF5 ends the process if the disk fills up under it, and the classic file is whole.
        room = shutil.disk_usage(self.path.parent).free > 1.1 * self.path.stat().st_size + 1e7
        if self._checkpoint and room:
            self._seal(self._checkpoint)

    def _seal(self, checkpoint: bytes) -> None:
        import h5netcdf

        from .backend import ClassicFile

        with replacing(self.path) as temporary:
            with ClassicFile(self.path) as old, h5netcdf.File(temporary, "w") as new:
                new.attrs.update(old.get_attrs())
                new.dimensions = {dim: n or self.count for dim, n in old.header.dims.items()}
                for name, variable in old.get_variables().items():
                    copy = new.create_variable(name, variable.dims, variable.dtype)
                    copy.attrs.update(variable.attrs)
                    by_frame = name in self.streamed and variable.ndim > 1
                    for part in range(self.count) if by_frame else [...]:
                        copy[part] = variable[part].values
            with temporary.open("ab") as file:
                file.write(checkpoint + len(checkpoint).to_bytes(8) + _SEAL)
                file.flush()
                os.fsync(file.fileno())

    def _unseal(self) -> None:
        import h5netcdf

        with self.path.open("rb") as file:
            end = file.seek(-len(_SEAL) - 8, os.SEEK_END)
            file.seek(end - (length := int.from_bytes(file.read(8))))
            checkpoint = file.read(length)
        with replacing(self.path) as temporary, h5netcdf.File(self.path, "r") as old:
            attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in old.attrs.items()}
            new = ClassicStore(temporary, Record(attrs, self.template.variables))
            new.create()
            new.open()
            try:
                for index in range(old["time"].shape[0]):
                    new.append([np.asarray(old[name][index]) for name in self.streamed])
                new.commit({name: attrs[name] for name in CHANGING}, durable=True)
                new.write_tail(checkpoint)
            finally:
                new.close()

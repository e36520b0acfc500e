"""Where a run's frames go: memory, or a file with checkpoints to resume from."""

from __future__ import annotations

import contextlib
import hashlib
import io
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .chunked import ZarrStore
from .netcdf.classic import ClassicStore
from .netcdf.sealed import SealedStore
from .paths import replacing
from .record import Record, Variable
from .results import open_result

if TYPE_CHECKING:
    import xarray as xr

Checkpoint = dict[str, np.ndarray]
_LOADED = 20e6  # bytes; a larger result is returned unread
_CHECKPOINT_SECONDS = 2.0
_FRAMES, _DIGEST = "stored_frames", "stored_digest"  # they tie a checkpoint to its result


class InMemory:
    def __init__(self, template: Record, frames: int) -> None:
        self.template, self.count = template, 0
        rows = template.variables.items()
        self._data = {
            k: np.empty((frames, *v.data.shape[1:]), v.data.dtype) for k, v in rows if v.streamed
        }

    def add(
        self,
        frame: Sequence[np.ndarray],
        changing: Mapping[str, Any],
        checkpoint: Callable[[], Checkpoint],
    ) -> None:
        for data, values in zip(self._data.values(), frame, strict=True):
            data[self.count] = values
        self.count += 1

    def revise(self, name: str, new: str) -> None:
        self.template.attrs[name] = new

    def finish(
        self, changing: Mapping[str, Any], checkpoint: Callable[[], Checkpoint] | None
    ) -> None:
        self.template.attrs |= changing

    def dataset(self) -> xr.Dataset:
        variables = dict(self.template.variables)
        for name, data in self._data.items():
            variables[name] = Variable(
                variables[name].dims, data[: self.count], variables[name].attrs
            )
        return Record(self.template.attrs, variables).to_dataset()


def _unpacked(content: bytes | None) -> Checkpoint | None:
    """None unless it is whole. NumPy alone may return fewer arrays, or shorter ones."""
    if not content:
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            end = content.rindex(b"PK\5\6")  # the last record, which counts the arrays
            count = int.from_bytes(content[end + 10 : end + 12], "little")
            if len(archive.namelist()) != count or archive.testzip() is not None:
                return None
        return dict(np.load(io.BytesIO(content), allow_pickle=False))
    except Exception:  # each decompressor has errors of its own
        return None


def _among(values: np.ndarray, arrays: list[np.ndarray]) -> bool:
    """Whether one of the arrays has these values, wherever they are not NaN."""
    known = ~np.isnan(flat := values.ravel())
    return any(a.size == flat.size and (a.ravel() == flat)[known].all() for a in arrays)


def _store(path: Path, template: Record) -> ZarrStore | ClassicStore:
    if path.suffix.lower() == ".zarr":
        return ZarrStore(path, template)
    return (ClassicStore if "".join(template.variables).isascii() else SealedStore)(path, template)


class OnDisk:
    """Every frame is saved as it comes.

    Checkpoints are fewer: a run is deterministic, so a resumed one goes on from the last
    checkpoint, and makes the frames after it again.
    """

    def __init__(self, path: Path, template: Record, resume: bool) -> None:
        self.path, self._beside = path, path.with_name(f"{path.name}.checkpoint")
        self._store = _store(path, template)
        if not resume:
            self._store.create()
            self._beside.unlink(missing_ok=True)
        self._store.open()
        self.revise = self._store.revise
        self._due = time.monotonic() + _CHECKPOINT_SECONDS

    @property
    def count(self) -> int:
        return self._store.count

    def _digest(self, count: int) -> str:
        """Of the model, and of the last of so many frames."""
        attrs = self._store.template.stored_attrs()
        model = "".join(str(attrs.get(key)) for key in ("reactions", "diffusion", "parameters"))
        digest = hashlib.sha256("".join(sorted(model.replace(" ", ""))).encode())  # in any order
        for values in self._store.frame(count - 1) if count else ():
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    def _packed(self, checkpoint: Checkpoint) -> bytes:
        tie = {_FRAMES: np.array(self.count), _DIGEST: np.array(self._digest(self.count))}
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **checkpoint, **tie)
        return buffer.getvalue()

    def _belongs(self, saved: Checkpoint) -> bool:
        """Whether a checkpoint is of these frames, and not of a result that had this name."""
        if _DIGEST in saved:
            count = int(saved[_FRAMES])
            return count <= self.count and str(saved[_DIGEST]) == self._digest(count)
        # Version 0.1.0 did not tie them. Its checkpoints hold the time and the fields of a frame.
        numbers = [array for array in saved.values() if array.dtype.kind == "f"]
        for index in reversed(range(self.count)):
            if all(_among(values, numbers) for values in self._store.frame(index)):
                return True
        return False

    def last_checkpoint(self) -> Checkpoint | None:
        """None if there is none that fits, and the run must be made again from its start."""
        saved = _unpacked(self._beside.read_bytes()) if self._beside.exists() else None
        if not (saved and self._belongs(saved)):
            if not (saved := _unpacked(tail := self._store.read_tail())):
                return None
            self._keep(tail or b"")  # the next frame will overwrite it
        return {key: value for key, value in saved.items() if key not in (_FRAMES, _DIGEST)}

    def _keep(self, content: bytes) -> None:
        with replacing(self._beside) as temporary:
            temporary.write_bytes(content)

    def add(
        self,
        frame: Sequence[np.ndarray],
        changing: Mapping[str, Any],
        checkpoint: Callable[[], Checkpoint],
    ) -> None:
        started = time.monotonic()
        self._store.append(frame)
        self._store.commit(changing, durable=started > self._due)
        if started > self._due:
            self._keep(self._packed(checkpoint()))
            self._due = (now := time.monotonic()) + max(_CHECKPOINT_SECONDS, 20 * (now - started))

    def finish(
        self, changing: Mapping[str, Any], checkpoint: Callable[[], Checkpoint] | None
    ) -> None:
        self._store.commit(changing, durable=True)
        if checkpoint:
            content = self._packed(checkpoint())
            if self._store.write_tail(content):
                self._beside.unlink(missing_ok=True)
            else:
                self._keep(content)

    def close(self) -> None:
        self._store.close()

    def dataset(self) -> xr.Dataset:
        dataset = open_result(self.path)
        if dataset.nbytes < _LOADED:
            dataset.load().close()
        return dataset


@contextlib.contextmanager
def destination(
    path: Path | None, template: Record, frames: int, resume: bool
) -> Iterator[InMemory | OnDisk]:
    if path is None:
        yield InMemory(template, frames)
    else:
        with contextlib.closing(OnDisk(path, template, resume)) as writer:
            yield writer

"""Where a run's frames go: memory, or a file with checkpoints to resume from."""

from __future__ import annotations

import contextlib
import io
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .chunked import ZarrStore
from .classic import ClassicStore
from .paths import replacing
from .record import Record, Variable
from .results import open_result

if TYPE_CHECKING:
    import xarray as xr

Checkpoint = dict[str, np.ndarray]
_LOADED = 20e6  # bytes; a larger result is returned unread
_CHECKPOINT_SECONDS = 2.0


class InMemory:
    def __init__(self, template: Record, frames: int) -> None:
        self.template, self.count = template, 0
        rows = template.variables.items()
        self._data = {
            k: np.empty((frames, *v.data.shape[1:]), v.data.dtype)
            for k, v in rows
            if v.dims[0] == "time"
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


def _packed(checkpoint: Checkpoint) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **checkpoint)
    return buffer.getvalue()


def _unpacked(content: bytes | None) -> Checkpoint | None:
    try:
        return dict(np.load(io.BytesIO(content or b""), allow_pickle=False))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


class OnDisk:
    """Every frame is saved as it comes.

    Checkpoints are fewer: a run is deterministic, so a resumed one goes on from the last
    checkpoint, and makes the frames after it again.
    """

    def __init__(self, path: Path, template: Record, resume: bool) -> None:
        self.path, self._beside = path, path.with_name(f"{path.name}.checkpoint")
        self._store = (ZarrStore if path.suffix.lower() == ".zarr" else ClassicStore)(
            path, template
        )
        if not resume:
            self._beside.unlink(missing_ok=True)
            self._store.create()
        self._store.open()
        self.revise = self._store.revise
        self._due = time.monotonic() + _CHECKPOINT_SECONDS

    @property
    def count(self) -> int:
        return self._store.count

    def last_checkpoint(self) -> Checkpoint | None:
        if not self._beside.exists() and _unpacked(tail := self._store.read_tail()):
            self._keep(tail or b"")  # the next frame will overwrite it
        return _unpacked(self._beside.read_bytes()) if self._beside.exists() else None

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
            self._keep(_packed(checkpoint()))
            self._due = (now := time.monotonic()) + max(_CHECKPOINT_SECONDS, 20 * (now - started))

    def finish(
        self, changing: Mapping[str, Any], checkpoint: Callable[[], Checkpoint] | None
    ) -> None:
        self._store.commit(changing, durable=True)
        if checkpoint:
            content = _packed(checkpoint())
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

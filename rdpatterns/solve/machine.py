"""The cores, memory and devices that this process may use."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import jax
import numpy as np

from ..errors import Error, choice, whole_number
from ..storage.paths import size_text

_PROCESS = Path("/proc/self")


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of its ancestors, in versions 1 and 2.

    SLURM and systemd put a limit on an ancestor. A container mounts only a part of the tree.
    """
    own = {}
    for names, path in re.findall(r"(?m)^\d+:([^:]*):(.*)$", _text(_PROCESS / "cgroup")):
        if not names or controller in names.split(","):
            own["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mounts = r"(?m)^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, point, kind, options in re.findall(mounts, _text(_PROCESS / "mountinfo")):
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            top = _unescaped(root)
            below = own[kind].relative_to(top).parts if own[kind].is_relative_to(top) else ()
            if ".." not in below:
                yield from (Path(_unescaped(point), *below[:n]) for n in range(len(below) + 1))


def visible_cores() -> int:
    """Those that this process may run on. XLA starts a thread for each."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cores() -> int:
    """As many as this process can keep busy, under any quota of processor time."""
    counts = [visible_cores()]
    for folder in _cgroups("cpu"):
        text = " ".join(
            _text(folder / name) for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        )
        if quota := re.fullmatch(r"\s*([1-9]\d*)\s+([1-9]\d*)\s*", text):
            counts.append(math.ceil(int(quota[1]) / int(quota[2])))
    return min(counts)


def memory() -> float:
    """The physical memory, or the lowest limit of a cgroup. In bytes."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for folder in _cgroups("memory"):
        texts = [_text(folder / name) for name in ("memory.max", "memory.limit_in_bytes")]
        # Version 1 also tells the limit of the ancestors that are out of sight.
        texts += re.findall(r"hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"))
        limits += [int(text) for text in texts if text.strip().isdigit()]
    return min(limits)


def device_memory(device: Any) -> float:
    """What JAX may take of a device's own memory, in bytes. A CPU has none, and so no limit."""
    try:
        return (device.memory_stats() or {}).get("bytes_limit") or math.inf
    except RuntimeError:  # not every backend keeps count
        return math.inf


def check_memory(needed: float, what: str, fix: str) -> None:
    if needed > (limit := memory()):
        raise Error(
            f"{what} would need {size_text(needed)} of memory; the limit on this machine is "
            f"{size_text(limit)}. {fix}"
        )


def check_device_memory(needed: float, what: str, device: Any) -> None:
    if needed > (limit := device_memory(device)):
        raise Error(
            f"{what} would need {size_text(needed)} of memory on the {device.platform.upper()}, "
            f'and JAX may use {size_text(limit)} there. Use fewer cells, precision = "float32", '
            'more devices, or device = "cpu".'
        )


def agreed(value: int, devices: int) -> int:
    """The first host's value, where several share a grid. They must all take the same turn."""
    if devices == 1 or jax.process_count() == 1:
        return value
    from jax.experimental import multihost_utils

    with jax.enable_x64(True):
        return int(multihost_utils.broadcast_one_to_all(np.int64(value)))


def read_device(name: str) -> tuple[str, int]:
    """The kind and the index in a name such as "gpu:1". The device need not be on this machine."""
    kind, _, index = str(name).partition(":")
    kind = choice(kind, ("auto", "cpu", "gpu", "cuda", "tpu"), "device")
    return kind, whole_number(index or 0, "The device's index")


def find_device(name: str) -> Any:
    """The JAX device for "auto", "cpu", "gpu" or "tpu", with an optional index as in "gpu:1"."""
    kind, number = read_device(name)
    try:
        devices = jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError:
        raise Error(
            f'JAX finds no {kind.upper()} device on this machine. Use device = "cpu", or, for an '
            'NVIDIA GPU, check its driver and run pip install ".[cuda]" in the source folder.'
        ) from None
    if number >= len(devices):
        raise Error(f"There is no device {name}: the indices go from 0 to {len(devices) - 1}.")
    return devices[number]

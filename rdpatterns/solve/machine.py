"""The cores, memory and devices that this process may use."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import jax

from ..errors import Error, choice, whole_number
from ..storage.paths import size_text


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory() -> float:
    """In bytes."""
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (text := container.read_text().strip()).isdigit():
        limits.append(int(text))
    return min(limits)


def check_memory(needed: float, what: str, fix: str) -> None:
    if needed > (limit := memory()):
        raise Error(
            f"{what} would need {size_text(needed)} of memory; the limit on this machine is "
            f"{size_text(limit)}. {fix}"
        )


def find_device(name: str) -> Any:
    """The JAX device for "auto", "cpu", "gpu" or "tpu", with an optional index as in "gpu:1"."""
    kind, _, index = str(name).partition(":")
    kind = choice(kind, ("auto", "cpu", "gpu", "cuda", "tpu"), "device")
    try:
        devices = jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError:
        raise Error(
            f'JAX finds no {kind.upper()} device on this machine. Use device = "cpu", or, for an '
            'NVIDIA GPU, check its driver and run pip install ".[cuda]" in the source folder.'
        ) from None
    number = whole_number(index or 0, "The device's index")
    if number >= len(devices):
        raise Error(f"There is no device {name}: the indices go from 0 to {len(devices) - 1}.")
    return devices[number]

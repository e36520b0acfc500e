"""All that a run's future depends on, as named arrays.

Version 2 names each array by its place, as in "carry.clock.t". Version 1 had no key "version", and
numbered them: the state, the stepper's memory, three sizes, the clock, and the last frame's clock
and fields.
"""

from __future__ import annotations

from typing import Any, TypeVar

import jax
import numpy as np

from ...errors import Error
from ...storage.writer import Checkpoint
from .loop import Carry

VERSION = 2
_SIZES = ("mean", "spread", "motion")
_CLOCK = ("t", "h", "ratio", "steps", "rejected", "evaluations", "trouble", "culprit")
Tree = TypeVar("Tree")


def _named(tree: Any, prefix: str = "") -> dict[str, Any]:
    rows = jax.tree.leaves_with_path(tree)
    return {prefix + jax.tree_util.keystr(p, simple=True, separator="."): v for p, v in rows}


def packed(tree: Any) -> Checkpoint:
    return {name: np.array(value) for name, value in _named({**tree, "version": VERSION}).items()}


def unpacked(saved: Checkpoint, like: Tree) -> Tree:
    """A tree shaped as `like`, which also supplies what an older checkpoint did not hold."""
    leaves = (saved[name][()] if name in saved else leaf for name, leaf in _named(like).items())
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


def check_version(saved: Checkpoint) -> None:
    if (version := int(saved.get("version", 1))) > VERSION:
        raise Error(
            f"The run's checkpoint has version {version}, and this rdpatterns reads versions up "
            f"to {VERSION}. Upgrade rdpatterns to resume it."
        )


def migrated(saved: Checkpoint, carry: Carry, species: int) -> Checkpoint:
    """A checkpoint of any version in today's names. `carry` is one of the same stepper."""
    if "version" in saved:
        return saved
    leaves = [saved[f"leaf{i}"] for i in range(sum(key.startswith("leaf") for key in saved))]
    last = [f"carry.sizes.{key}" for key in _SIZES]
    last += [f"{owner}.clock.{key}" for owner in ("carry", "frame") for key in _CLOCK]
    last += [f"frame.fields.{i}" for i in range(species)]
    first = [*_named({"state": carry.state}, "carry."), *_named({"memory": carry.memory}, "carry.")]
    names = first[: len(leaves) - len(last)] + last
    return saved | dict(zip(names, leaves, strict=True))

"""Models from the catalogue, which is the files in this folder, and from a file's tables."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..files import MODEL_KEYS, RUN_KEYS, document_arguments, located_in, models
from ..model import Model, load

__all__ = ["MODEL_KEYS", "RUN_KEYS", "from_document", "load", "located_in", "models"]


def from_document(document: Mapping[str, Any], folder: Path = Path()) -> Model:
    """The model that a file's tables describe. File names in them are relative to `folder`."""
    return Model(**document_arguments(document, folder))

"""Claim files, and the library of those that ship with the package."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..errors import Error, located, suggest
from ..formulas.tokens import canonical
from ..model import catalogue
from ..model.assignments import apply_each, assign
from ..storage.paths import PathLike
from ..tomlfile import read_toml, table
from .claim import Claim, make_claim
from .keys import CLAIM_KEYS

LIBRARY = Path(__file__).parent / "library"
_KEYS = ("title", *CLAIM_KEYS)


def claim_files() -> list[str]:
    """The names of the claim files that ship with the package."""
    return sorted(path.stem for path in LIBRARY.glob("*.toml"))


def _merged(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A claim's own keys over the file's. Tables and hypotheses add up."""
    result = {**shared, **own}
    for key in ("define", "ranges", "states"):
        result[key] = {**table(shared.get(key, {}), key), **table(own.get(key, {}), key)}
    both = (part.get("assume", []) for part in (shared, own))
    result["assume"] = [s for part in both for s in (part if isinstance(part, list) else [part])]
    return result


def load_claims(
    source: PathLike, settings: Iterable[str] = (), at_point: bool = False, **changes: Any
) -> list[Claim]:
    """The claims in a file, or in one of the library, each ready for `check_claim`.

    Args:
        source: A path, or a name from `claim_files`.
        settings: Texts such as "s=3". A parameter that is set is no longer varied.
        at_point: Whether to hold all the model's parameters at their values.
        changes: Keywords of `check_claim` that replace the file's.
    """
    path, settings = Path(source).expanduser(), list(settings)
    if not path.exists():
        if str(source) not in claim_files():
            hint = "Check the path." if path.suffix == ".toml" else suggest(source, claim_files())
            raise Error(f"There is no claim file '{source}'. {hint}")
        path = LIBRARY / f"{source}.toml"
    document, claims = read_toml(path), []
    with located(str(source)):
        tables = table(
            document, "the file", (*catalogue.MODEL_KEYS, *catalogue.RUN_KEYS, *_KEYS, "claim")
        )
        model = apply_each(settings, catalogue.from_document(tables, path.parent), assign)
        pinned = {model.freeing(text.partition("=")[0].strip())[1] for text in settings}
        parts = tables.get("claim", [{}])
        for number, part in enumerate(parts if isinstance(parts, list) else [parts], 1):
            with located(f"claim {number}" if isinstance(parts, list) and len(parts) > 1 else ""):
                shared = {key: tables[key] for key in _KEYS if key in tables}
                options = _merged(shared, table(part, "[claim]", _KEYS))
                options |= {key: value for key, value in changes.items() if value is not None}
                held = model.given if at_point else pinned
                varied = table(options["ranges"], "ranges").items()
                options["ranges"] = {k: v for k, v in varied if canonical(k) not in held}
                claims.append(make_claim(model, **options))
    return claims

"""What an atlas shows, as finished values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

#: A text for each member, by its index along the dimensions of the atlas.
Labels = Mapping[tuple[int, ...], str]


@dataclass(frozen=True, eq=False)
class Atlas:
    """The members of a sweep along at most two of its dimensions, with their labels.

    Attributes:
        sweep: Those members, sorted along `dims`.
        dims: The dimensions across and up.
        field: One species, with a plane, or the values at the nodes, for each member.
        observed: The pattern that each member formed.
        predicted: The pattern that each should form. Empty if that was not asked for.
        from_theory: Whether `predicted` comes from `predict_pattern`, and not from the user.
        regimes: The map of regimes, if there is one. Its curves are in units of members, which
            stand at 0, 1, 2, ... however their values are spaced.
    """

    sweep: xr.Dataset
    dims: tuple[str, ...]
    field: xr.DataArray
    observed: Labels
    predicted: Labels
    from_theory: bool
    regimes: xr.Dataset | None

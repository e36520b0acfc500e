"""The modulus and phase of complex fields. Like a stored run, they are read a frame at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing


class _Combined(xr.backends.BackendArray):
    """function(imag, real), computed only for the part that is indexed."""

    def __init__(self, function: Callable[..., Any], real: xr.Variable, imag: xr.Variable) -> None:
        self.function, self.parts = function, (imag, real)
        self.shape, self.dtype = real.shape, real.dtype

    def __getitem__(self, key: Any) -> Any:
        def read(index: Any) -> np.ndarray:
            return np.asarray(self.function(*(part[index].values for part in self.parts)))

        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, read)


def polar_parts(run: xr.Dataset, fields: Iterable[str]) -> dict[str, xr.Variable]:
    """A_modulus and A_phase for each A, from A_real and A_imag."""
    parts = {}
    for field in fields:
        real, imag = run[f"{field}_real"].variable, run[f"{field}_imag"].variable
        for name, function, units in (("modulus", np.hypot, "1"), ("phase", np.arctan2, "radian")):
            values = indexing.LazilyIndexedArray(_Combined(function, real, imag))
            attrs = {"long_name": name, "units": units}
            parts[f"{field}_{name}"] = xr.Variable(real.dims, values, attrs)
    return {name: part for name, part in parts.items() if name not in run}

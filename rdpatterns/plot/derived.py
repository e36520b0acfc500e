"""Fields that follow from the species. Like a stored run, they are read a frame at a time."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.mathtext import MathTextParser
from xarray.core import indexing

from ..errors import Error, located
from ..formulas.expression import Expr, evaluate
from ..formulas.parser import parse
from ..formulas.symbolic import latex
from .style import plain


class _Combined(xr.backends.BackendArray):
    """A function of some variables of one shape, computed only for the part that is indexed."""

    def __init__(self, function: Callable[..., Any], *parts: xr.Variable) -> None:
        self.function, self.parts = function, parts
        self.shape, self.dtype = parts[0].shape, parts[0].dtype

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
            values = indexing.LazilyIndexedArray(_Combined(function, imag, real))
            attrs = {"long_name": name, "units": units}
            parts[f"{field}_{name}"] = xr.Variable(real.dims, values, attrs)
    return {name: part for name, part in parts.items() if name not in run}


def _typeset(tree: Expr, text: str) -> str:
    try:
        MathTextParser("path").parse(label := f"${latex(tree)}$".replace(r"\frac", r"\dfrac"))
    except ValueError:
        return plain(text)
    return label


def formula_field(run: xr.Dataset, text: str, fields: list[str]) -> xr.Variable:
    """A formula in some fields, the parameters, the coordinates and t."""
    values, like = json.loads(run.attrs.get("parameters", "{}")), run[fields[0]].variable
    sources = {"t": "time"} | {
        str(n): str(n) for n, v in run.variables.items() if {*v.dims} <= {*like.dims}
    }
    sources = {name: source for name, source in sources.items() if run[source].dtype.kind in "iuf"}
    with located("species"):
        tree = parse(text, [*fields, *values], sources)
    used = [fields[0], *sorted(tree.names & sources.keys())]

    def function(*parts: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            (result,) = evaluate([tree], values | dict(zip(used, parts, strict=True)))
        result = np.broadcast_to(result, parts[0].shape).astype(like.dtype)
        return np.where(np.isfinite(result) & ~np.isnan(parts[0]), result, np.nan)

    variables = (run[sources[name]].variable for name in used)
    parts = (v if v.dims == like.dims else v.set_dims(dict(like.sizes)) for v in variables)
    data = indexing.LazilyIndexedArray(_Combined(function, *parts))
    kept = {key: value for key, value in like.attrs.items() if key not in ("long_name", "units")}
    field = xr.Variable(like.dims, data, {**kept, "formula": _typeset(tree, text)})
    if not any(np.isfinite(field.isel(time=i).values).any() for i in range(like.sizes["time"])):
        raise Error(f"{text} has no finite value anywhere in this run. Check the formula.")
    return field

"""A result as plain arrays and attributes.

It becomes an xarray Dataset on request, and can be saved without one: the command line's runs
would otherwise spend more time importing xarray than solving.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..model.model import Model
from ..version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
#: The attributes of a run that change as it goes. The notes stand last: they take up any room.
CHANGING = (
    "status",
    "stop_reason",
    "end",
    "method",
    "stepper",
    "steps",
    "rejected_steps",
    "evaluations",
    "notes",
)
#: ParaView finds the time by its `axis`. It takes an axis "X" or "Y" for longitude or latitude, and
#: wraps the box around a globe, so x and y have none. The unit is the model's own, whatever it is.
COORDINATE_ATTRS = {
    "time": {"axis": "T", "long_name": "time", "units": "1"},
    "x": {"long_name": "x", "units": "1"},
    "y": {"long_name": "y", "units": "1"},
    "z": {"axis": "Z", "long_name": "z", "units": "1"},
}


class Variable(NamedTuple):
    dims: tuple[str, ...]
    data: np.ndarray
    attrs: dict[str, Any]

    @property
    def streamed(self) -> bool:
        """Whether it grows by one part with each frame."""
        return self.dims[:1] == ("time",)


def storable(value: Any) -> Any:
    """NetCDF attributes hold numbers and text: a boolean becomes 0 or 1, and a table JSON."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, dict | list | tuple):
        return json.dumps(
            value, ensure_ascii=False, default=lambda v: "array" if np.ndim(v) else str(v)
        )
    return value


@dataclass
class Record:
    """Variables and attributes. A variable named as its one dimension is a coordinate."""

    attrs: dict[str, Any]
    variables: dict[str, Variable] = field(default_factory=dict)

    def add(self, name: str, dims: tuple[str, ...], data: Any, **attrs: Any) -> None:
        """Add a variable. A complex one becomes two, since NetCDF has no complex numbers."""
        data = np.asarray(data)
        attrs = {**COORDINATE_ATTRS.get(name, {}), **attrs} if dims == (name,) else attrs
        if np.iscomplexobj(data):
            self.add(f"{name}_real", dims, data.real, **attrs)
            self.add(f"{name}_imag", dims, data.imag, **attrs)
        else:
            self.variables[name] = Variable(dims, data, attrs)

    def add_states(
        self,
        dim: str,
        species: Sequence[str],
        states: Sequence[Mapping[str, float]],
        key: str = "state",
    ) -> None:
        """Add a variable with one row per state."""
        self.add("species", ("species",), species)
        rows = [[state[name] for name in species] for state in states]
        self.add(key, (dim, "species"), np.reshape(rows, (len(rows), len(species))))

    def stored_attrs(self) -> dict[str, Any]:
        return {key: storable(value) for key, value in self.attrs.items() if value is not None}

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        variables = {name: tuple(variable) for name, variable in self.variables.items()}
        dataset = xr.Dataset(variables, attrs=self.stored_attrs())
        # As xarray reads a file: the CF attribute makes coordinates of the variables that it names.
        named = [v.attrs.pop("coordinates", "") for v in dataset.variables.values()]
        named.append(dataset.attrs.pop("coordinates", ""))
        return dataset.set_coords(" ".join(named).split()) if any(named) else dataset


def describe(model: Model) -> dict[str, Any]:
    """The attributes that every result has."""
    return {
        "format_version": FORMAT_VERSION,
        "rdpatterns_version": __version__,
        "model": model.name or "custom",
        "species": " ".join(model.species),
        **({"equations": model.equations} if model.equations else {}),
        "reactions": dict(model.reactions),
        "diffusion": dict(model.diffusion),
        "parameters": dict(model.parameters),
        "run_file": model.to_toml(),
    }

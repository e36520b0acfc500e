"""Run files: a model, a box, an initial state and the keywords of `simulate`, in TOML."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import Error, choice, located, suggest
from ..formulas.tokens import canonical, unquote
from ..model import catalogue
from ..model.model import Model
from ..space.box import Box
from ..storage.paths import PathLike
from ..storage.results import SUFFIXES, open_result
from ..tomlfile import read_toml, table

if TYPE_CHECKING:
    import xarray as xr

PRESETS = Path(__file__).parent / "presets"
BOX_KEYS = ("size", "cells", "boundary", "mask")
RUN_KEYS = (
    *("end", "save_every", "save_at", "at", "perturbation", "seed", "initial"),
    *("method", "stepper", "rtol", "dt", "precision", "device", "devices", "stop", "out"),
    "verify",
)
CLAIM_KEYS = (
    "assume",
    "conclude",
    "equilibria",
    "samples",
    "seed",
    "follow",
    "define",
    "ranges",
    "states",
)
_EXCLUSIVE = {"dt": "rtol", "rtol": "dt", "save_every": "save_at", "save_at": "save_every"}


def presets() -> list[str]:
    """The names of the run files that ship with the package."""
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def starting_text(preset: str | None = None) -> str:
    """The text of a preset, or of the commented template."""
    if preset is None:
        return PRESETS.with_name("template.toml").read_text("utf-8")
    return (PRESETS / f"{choice(preset, presets(), 'preset')}.toml").read_text("utf-8")


@dataclass(frozen=True)
class RunFile:
    """A run file's content. `options` are keywords of `simulate`."""

    model: Model
    box: Box | None = None
    options: dict[str, Any] = field(default_factory=dict)
    title: str = ""
    name: str = "run"  # the stem of the files that a run writes by default
    source: str = ""  # the file, for error messages
    vary: dict[str, Any] | None = None  # of a stored sweep

    def simulate(self, **changes: Any) -> xr.Dataset:
        """Run it, with any keywords of `simulate` changed."""
        from ..solve.simulate import simulate

        options = {"box": self.box, "title": self.title, **self.options}
        return simulate(self.model, **_merged(options, changes))

    def sweep(self, vary: Any, **changes: Any) -> xr.Dataset:
        """Sweep it, with any keywords of `sweep` changed."""
        from .sweep import sweep

        options = _merged({"box": self.box, "title": self.title, **self.options}, changes)
        return sweep(self.model, vary=vary, **options)

    def with_settings(self, assignments: Iterable[str]) -> RunFile:
        """A copy with changes such as "s=3", "end=500", "box.cells=256" or "initial.u=1"."""
        result = self
        for text in assignments:
            key, sign, value = (part.strip() for part in text.partition("="))
            with located(f"--set {text}"):
                if not (key and sign and value):
                    raise Error("Write a name, = and a value, as in s=3.")
                result = result._with(canonical(key), unquote(value))
        return result

    def _with(self, key: str, value: str) -> RunFile:
        places = {
            "parameters": list(self.model.given),
            "run": RUN_KEYS,
            "box": BOX_KEYS,
            "initial": self.model.species,
            "diffusion": self.model.species,
        }
        section, _, name = key.rpartition(".")
        searched = [section.lower()] if section else ["parameters", "run", "box"]
        for place in searched:
            spelled = name.lower().replace("-", "_") if place in ("run", "box") else name
            if spelled in places.get(place, ()):
                return self._assign(place, spelled, value)
        known = [*places["parameters"], *RUN_KEYS, *BOX_KEYS]
        dotted = [f"{place}.{name}" for place, names in places.items() for name in names]
        raise Error(f"Nothing is called '{key}'. {suggest(key, dotted if section else known)}")

    def _assign(self, place: str, name: str, value: Any) -> RunFile:
        if place == "parameters":
            return replace(self, model=self.model.with_parameters(**{name: value}))
        if place == "diffusion":
            return replace(self, model=self.model.with_diffusion(**{name: value}))
        if place == "initial":
            earlier = self.options.get("initial")
            name, value = "initial", {**(earlier if isinstance(earlier, dict) else {}), name: value}
        elif name == "at":
            value = read_state(value)
        elif name in ("size", "cells", "save_at") and value.startswith("["):
            value = value.strip("[]").split(",")
        elif name in ("cells", "save_at") and "," in value:
            value = value.split(",")
        if place != "box":
            return replace(self, options=_merged(self.options, {name: value}))
        sides = self.box.to_dict() if self.box else {}
        if name == "size" and self.box and isinstance(value, str):
            value = [value] * self.box.ndim
        return replace(self, box=_box({**sides, name: value}))


def read_state(text: str) -> dict[str, str]:
    """The values in a text such as "u=0.7, v=0.4"."""
    pairs = [part.partition("=") for part in text.strip("{}").split(";" if ";" in text else ",")]
    if not all(sign for _, sign, _ in pairs):
        raise Error(f"Write a state as u=0.7,v=0.4, and not as '{text}'.")
    return {name.strip(): value for name, _, value in pairs}


def _merged(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    dropped = {_EXCLUSIVE.get(key) for key in changes}
    return {**{key: value for key, value in options.items() if key not in dropped}, **changes}


def _box(document: object, folder: Path = Path()) -> Box:
    arguments = table(document, "[box]", BOX_KEYS)
    if "size" not in arguments:
        raise Error("[box] needs a size, as in size = [50, 50].")
    return Box(**{**arguments, "mask": catalogue.located_in(folder, arguments.get("mask"))})


def from_document(document: object, folder: Path) -> RunFile:
    """A run file from its tables. File names in it are relative to `folder`."""
    document = table(document, "the file")
    if {"claim", "conclude"} & {str(key).lower() for key in document}:  # these are for `check`
        document = {
            k: v for k, v in document.items() if str(k).lower() not in ("claim", *CLAIM_KEYS)
        }
    stray = {str(key).lower() for key in document} - {"initial"}
    for heading, keys in (("[run]", RUN_KEYS), ("[box]", BOX_KEYS)):
        if misplaced := sorted(stray.intersection(keys)):
            raise Error(f"The key '{misplaced[0]}' belongs under the heading {heading}.")
    tables = table(document, "the file", (*catalogue.MODEL_KEYS, *catalogue.RUN_KEYS))
    model = catalogue.from_document(tables, folder)
    options = table(tables.get("run", {}), "[run]", RUN_KEYS)
    if "initial" in tables:
        if "initial" in options:
            raise Error("The initial state is given twice, in [initial] and in [run]. Remove one.")
        given = table(tables["initial"], "[initial]").items()
        options["initial"] = {name: catalogue.located_in(folder, value) for name, value in given}
    for key in ("initial", "out"):
        if isinstance(options.get(key), str):
            options[key] = folder / Path(options[key]).expanduser()
    box = _box(tables["box"], folder) if "box" in tables else None
    return RunFile(model, box, options, str(tables.get("title", "")))


def _varied(dataset: xr.Dataset) -> dict[str, Any] | None:
    if "sweep" not in dataset.attrs:
        return None
    from .sweep import Rows

    names = [name for name in dataset.coords if name not in ("time", "x", "y", "z")]
    order = dataset["status"].dims
    names.sort(key=lambda name: order.index(name) if name in order else len(order))
    values = {str(name): dataset[name].values for name in names}
    return Rows(values) if "member" in dataset.dims else values


def stored_run(dataset: xr.Dataset) -> RunFile:
    """The run that made a result, from its attributes and the arrays that it holds."""
    try:
        tables = tomllib.loads(dataset.attrs["run_file"])
    except (KeyError, TypeError, ValueError):
        raise Error("This dataset was not made by rdpatterns: it has no run file.") from None
    for title in ("parameters", "box", "initial"):
        for name, value in tables.get(title, {}).items():
            if value == "array":
                if name not in dataset or "sweep" in dataset.attrs:
                    raise Error(f"This dataset does not hold the array for {title}.{name}.")
                array = dataset[name]
                array = array.isel(time=0, drop=True) if title == "initial" else array
                times = {dim: "time" for dim in array.dims if dim == f"{name}_time"}
                tables[title][name] = array.load().rename(times)
    if "sweep" in dataset.attrs and "at" not in dataset.attrs:  # each member chose its own
        tables["run"].pop("at", None)
    return replace(from_document(tables, Path()), vary=_varied(dataset))


def rerun(result: xr.Dataset | PathLike, **changes: Any) -> xr.Dataset:
    """Repeat a run or a sweep from its result, with any of its keywords changed."""
    file = load_run(result) if isinstance(result, str | os.PathLike) else stored_run(result)
    return file.sweep(file.vary, **changes) if file.vary else file.simulate(**changes)


def load_run(source: PathLike) -> RunFile:
    """Read a run file, a preset, a model of the catalogue, or the run of a stored result."""
    path, name = Path(source).expanduser(), str(source).lower().replace("_", "-")
    if path.suffix.lower() in SUFFIXES:
        with open_result(path) as stored:
            return replace(stored_run(stored), name=f"{path.stem}-again", source=str(source))
    if not path.is_file():
        if name in presets():
            path = PRESETS / f"{name}.toml"
        elif name in catalogue.models():
            return RunFile(catalogue.load(name), name=name, source=name)
        elif not path.exists():
            known = dict.fromkeys([*presets(), *catalogue.models()])
            hint = "Check the path." if path.suffix else suggest(source, known)
            raise Error(f"There is no file, preset or model '{source}'. {hint}")
    document = read_toml(path)
    with located(str(source)):
        return replace(from_document(document, path.parent), name=path.stem, source=str(source))

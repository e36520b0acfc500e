"""Run files: a model, a box, an initial state and the keywords of `simulate`, in TOML."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..claims.keys import CLAIM_KEYS
from ..errors import Error, choice, located, suggest
from ..model import catalogue
from ..model.assignments import apply_each, assign, find_key, model_keys, read_list
from ..model.model import Model
from ..solve.options import OPTIONS, RUN_KEYS, overridden
from ..space.box import Box, Region
from ..space.labels import extra_names
from ..space.shapes.shape import Shape
from ..space.shapes.tables import SHAPES, from_table
from ..storage import ugrid
from ..storage.paths import PathLike
from ..storage.results import SUFFIXES, open_result
from ..tomlfile import read_toml, table
from .tables import arguments_of, read_studies

if TYPE_CHECKING:
    import xarray as xr

    from ..patterns.branches.results import PatternDiagram
    from ..patterns.fronts.front import Front
    from ..patterns.steady.pattern import SteadyPattern

PRESETS = Path(__file__).parent / "presets"
BOX_KEYS = ("size", "cells", "boundary", "mask", "origin", "growth", "radial")
_SHARED = ("initial", "method", "at")  # the options of a run that a steady state has too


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
    box: Region | None = None
    options: dict[str, Any] = field(default_factory=dict)
    title: str = ""
    name: str = "run"  # the stem of the files that a run writes by default
    source: str = ""  # the file, for error messages
    vary: dict[str, Any] | None = None  # of a stored sweep
    studies: dict[str, dict[str, Any]] = field(default_factory=dict)  # tables such as [branches]

    def simulate(self, **changes: Any) -> xr.Dataset:
        """Run it, with any keywords of `simulate` changed."""
        from ..solve.simulate import simulate

        options = {"box": self.box, "title": self.title, **self.options}
        return simulate(self.model, **overridden(options, changes))

    def sweep(self, vary: Any, **changes: Any) -> xr.Dataset:
        """Sweep it, with any keywords of `sweep` changed."""
        from .sweep import sweep

        options = overridden({"box": self.box, "title": self.title, **self.options}, changes)
        return sweep(self.model, vary=vary, **options)

    def _arguments(self, study: str, changes: dict[str, Any], *shared: str) -> dict[str, Any]:
        own = {key: self.options[key] for key in shared if key in self.options}
        return own | arguments_of(study, self.studies, changes)

    def steady_pattern(self, **changes: Any) -> SteadyPattern:
        """`rd.steady_pattern` with its initial state and [steady], and any keywords changed."""
        from ..patterns.steady.pattern import steady_pattern

        return steady_pattern(
            self.model, **{"box": self.box, **self._arguments("steady", changes, *_SHARED)}
        )

    def continue_patterns(self, **changes: Any) -> PatternDiagram:
        """`rd.continue_patterns` with its initial state and [branches], and any changes."""
        from ..patterns.branches.diagram import continue_patterns

        return continue_patterns(
            self.model, **{"box": self.box, **self._arguments("branches", changes, *_SHARED)}
        )

    def busse_balloon(self, **changes: Any) -> xr.Dataset:
        """`rd.busse_balloon` with [balloon], and any keywords changed."""
        from ..patterns.balloon.balloon import busse_balloon

        return busse_balloon(self.model, **self._arguments("balloon", changes, "at"))

    def front(self, **changes: Any) -> Front:
        """`rd.front` with [front], and any keywords changed."""
        from ..patterns.fronts.front import front

        return front(self.model, **self._arguments("front", changes))

    def with_settings(self, assignments: Iterable[str]) -> RunFile:
        """A copy with changes such as "s=3", "end=500", "box.cells=256" or "initial.u=1"."""
        return apply_each(assignments, self, RunFile._assign)

    def _assign(self, key: str, text: str) -> RunFile:
        keys = BOX_KEYS if isinstance(self.box, Box | None) else SHAPES[self.box.recipe["shape"]][1]
        own = {"run": RUN_KEYS, "box": keys, "initial": self.model.species}
        place, name = find_key(key, {**model_keys(self.model), **own})
        if place == "run":
            change = {name: OPTIONS[name].from_text(text)}
        elif place == "initial":
            earlier = self.options.get("initial")
            change = {"initial": {**(earlier if isinstance(earlier, dict) else {}), name: text}}
        elif place == "box":
            return replace(self, box=_changed_box(self.box, name, text))
        else:
            return replace(self, model=assign(self.model, key, text))
        return replace(self, options=overridden(self.options, change))


def _changed_box(box: Region | None, name: str, text: str) -> Region:
    if not isinstance(box, Box | None):
        flag = {"true": True, "false": False}.get(text.lower(), text)
        return from_table({**box.recipe, name: flag})
    value: str | list[str] = text
    several = name == "origin" and box is not None and box.ndim > 1
    if several and re.fullmatch(r"[-+−]?\d+,\d+", text):
        raise Error(f"The comma may part two numbers, or mark decimals. Write [{text}] for two.")
    if name == "cells" or several or (name in ("size", "origin") and text.startswith("[")):
        value = read_list(text)
    elif name == "size" and box:  # one length for all sides, in which a comma is a decimal one
        value = [text] * box.ndim
    return _box({**(box.to_dict() if box else {}), name: value})


def _box(document: object, folder: Path = Path()) -> Region:
    if isinstance(document, Shape):
        return document
    given = table(document, "[box]")
    if kinds := [given.pop(key) for key in list(given) if str(key).lower() == "shape"]:
        if str(kinds[0]).lower() != "box":
            return from_table({**given, "shape": kinds[0]}, folder)
        document = given
    elif {"radius", "spacing", "file", "links"} & {str(key).lower() for key in given}:
        raise Error(f"[box] needs a shape for those keys: one of {', '.join(SHAPES)}.")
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
            options[key] = folder / os.path.expanduser(options[key])
    box = _box(tables["box"], folder) if "box" in tables else None
    return RunFile(model, box, options, str(tables.get("title", "")), studies=read_studies(tables))


def _varied(dataset: xr.Dataset, box: Region | None) -> dict[str, Any] | None:
    if "sweep" not in dataset.attrs:
        return None
    from .sweep import Rows

    fixed: tuple[str, ...] = ("time", "x", "y", "z", *(extra_names(box) if box else ()))
    fixed += ugrid.NAMES if isinstance(box, Shape) else ()
    names = [name for name in dataset.coords if name not in fixed]
    if "status" not in dataset:
        raise Error("This sweep has lost its variable 'status', and cannot be repeated.")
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
    shape = (
        ugrid.stored_shape(dataset) if "shape" in table(tables.get("box", {}), "[box]") else None
    )
    for title in ("parameters", "initial") if shape else ("parameters", "box", "initial"):
        for name, value in table(tables.get(title, {}), f"[{title}]").items():
            if value == "array":
                if name not in dataset or "sweep" in dataset.attrs:
                    raise Error(f"This dataset does not hold the array for {title}.{name}.")
                array = dataset[name]
                array = array.isel(time=0, drop=True) if title == "initial" else array
                times = {dim: "time" for dim in array.dims if dim == f"{name}_time"}
                tables[title][name] = array.load().rename(times)
    if "sweep" in dataset.attrs and "at" not in dataset.attrs:  # each member chose its own
        tables.get("run", {}).pop("at", None)
    file = from_document(tables | ({"box": shape} if shape else {}), Path())
    return replace(file, vary=_varied(dataset, file.box))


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

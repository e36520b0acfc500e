"""`run.rd`: the pictures and exports of a Dataset, as methods."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from .storage.paths import PathLike

_DRAWN_BY = {
    "regime map": "plot_regimes",
    "orbit": "plot_series",
    "sweep": "plot_atlas",
    "steady pattern": "plot_steady",
    "pattern diagram": "plot_patterns",
    "busse balloon": "plot_balloon",
    "front": "plot_front",
    "front branch": "plot_front",
}


class Accessor:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def plot(self, path: PathLike | None = None, **options: Any) -> Figure:
        """Draw a run, or any other result. For a run's options, see `rd.plot_run`."""
        name = _DRAWN_BY.get(self._dataset.attrs.get("kind", ""), "plot_run")
        draw = getattr(importlib.import_module("rdpatterns"), name)
        return draw(self._dataset, path, **options)

    def animate(self, path: PathLike, **options: Any) -> Path:
        """Write a movie. For the options, see `rd.animate`."""
        from .plot.movie import animate

        return animate(self._dataset, path, **options)

    def export(self, path: PathLike, **options: Any) -> Path:
        """Write a .pvd or .vtu file for ParaView. The option is time; see `rd.export`."""
        from .storage.export import export

        return export(self._dataset, path, **options)

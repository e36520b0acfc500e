"""`run.rd`: the pictures and exports of a Dataset, as methods."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from .storage.paths import PathLike


class Accessor:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def plot(self, path: PathLike | None = None, **options: Any) -> Figure:
        """Draw a run, an orbit, a map or a sweep. For a run's options, see `rd.plot_run`."""
        names = {"regime map": "plot_regimes", "orbit": "plot_series", "sweep": "plot_atlas"}
        name = names.get(self._dataset.attrs.get("kind", ""), "plot_run")
        draw = getattr(importlib.import_module("rdpatterns"), name)
        return draw(self._dataset, path, **options)

    def animate(self, path: PathLike, **options: Any) -> Path:
        """Write a movie. The options are species, fps, slices, cmap and view; see `rd.animate`."""
        from .plot.movie import animate

        return animate(self._dataset, path, **options)

    def export(self, path: PathLike, **options: Any) -> Path:
        """Write a .pvd or .vtu file for ParaView. The option is time; see `rd.export`."""
        from .storage.export import export

        return export(self._dataset, path, **options)

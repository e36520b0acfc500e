"""`run.rd`: the pictures of a Dataset, as methods."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..storage.paths import PathLike

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Accessor:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def plot(self, path: PathLike | None = None, **options: Any) -> Figure:
        """Draw a run or a map. For a run's options, see `rd.plot_run`."""
        from .fields import plot_run
        from .regimes import plot_regimes

        draw: Any = {"regime map": plot_regimes}.get(self._dataset.attrs.get("kind", ""), plot_run)
        return draw(self._dataset, path, **options)

    def animate(self, path: PathLike, **options: Any) -> Path:
        """Write a movie. The options are species, fps, slices and cmap; see `rd.animate`."""
        from .movie import animate

        return animate(self._dataset, path, **options)

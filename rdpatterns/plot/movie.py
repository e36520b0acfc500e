"""Movies of a run, with one colour scale for all frames."""

from __future__ import annotations

import base64
import itertools
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import Error
from ..formulas.parser import positive
from ..storage.paths import MOVIE_SUFFIXES, PathLike, check_output, replacing
from .fields import Scene, Species, chosen_fields, scene, value_range
from .raster import AMBIENT
from .shapes import View

if TYPE_CHECKING:
    import xarray as xr


class Movie(type(Path())):  # type: ignore[misc]
    """The path of a movie. In a notebook it plays inline."""

    def _repr_html_(self) -> str:
        data = base64.b64encode(self.read_bytes()).decode()
        if self.suffix.lower() == ".gif":
            return f'<img src="data:image/gif;base64,{data}">'
        return f'<video controls loop muted src="data:video/mp4;base64,{data}"></video>'


def pictures(view: Scene, count: int, dpi: int = 110) -> Iterator[np.ndarray]:
    """Each frame as RGB. The layout and all that stands still are drawn once."""
    figure = view.figure
    figure.set_dpi(dpi)
    canvas: Any = figure.canvas
    canvas.draw()
    figure.set_layout_engine("none")
    for artist in view.moving:
        artist.set_visible(False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    framed = dict.fromkeys(a.axes for a in view.moving if a.axes and a.axes.axison)
    borders = [spine for axes in framed for spine in axes.spines.values()]
    for index in range(count):
        view.show(index)
        canvas.restore_region(background)
        for artist in [*view.moving, *borders]:
            artist.set_visible(True)
            figure.draw_artist(artist)
        pixels = np.asarray(canvas.buffer_rgba())
        # H.264 needs even sides.
        yield pixels[: len(pixels) // 2 * 2, : pixels.shape[1] // 2 * 2, :3].copy()


def _write_mp4(frames: Iterator[np.ndarray], path: Path, fps: float) -> None:
    # imageio's own writer forks, which can deadlock a process that has JAX's threads.
    from imageio_ffmpeg import get_ffmpeg_exe

    first = next(frames)
    height, width, _ = first.shape
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {fps} -i -"
    coding = "-c:v libx264 -pix_fmt yuv420p -crf 18 -preset fast -movflags +faststart"
    options = f"-y -loglevel fatal {source} {coding}".split()
    command = [get_ffmpeg_exe(), *options, str(path.absolute())]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as encoder:
        assert encoder.stdin is not None
        for frame in itertools.chain([first], frames):
            encoder.stdin.write(frame.data)
    if encoder.returncode:
        raise OSError(f"ffmpeg ended with status {encoder.returncode}")


def _write_gif(frames: Iterator[np.ndarray], path: Path, fps: float, lit: bool) -> None:
    from PIL import Image

    # The colour bars put every colour in the first frame, so its palette serves all.
    start, shades = next(frames), np.linspace(1, AMBIENT, 5 if lit else 1)
    sample = Image.fromarray(np.vstack([start * shade for shade in shades]).astype(np.uint8))
    palette = sample.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    rest = (Image.fromarray(f).quantize(palette=palette, dither=Image.Dither.NONE) for f in frames)
    first = palette.crop((0, 0, start.shape[1], len(start)))
    first.save(path, save_all=True, append_images=rest, duration=1000 / fps, loop=0)


def animate(
    run: xr.Dataset,
    path: PathLike,
    *,
    species: Species = None,
    fps: float | None = None,
    slices: Mapping[str, float] | None = None,
    cmap: str = "viridis",
    view: View = None,
    raw: bool = False,
) -> Path:
    """Write an MP4 or GIF movie of a run, and return its path.

    Args:
        species: Names or formulas, as for `plot_run`. By default all species.
        fps: Frames per second. By default the movie lasts about eight seconds.
        slices: In 3D, where to cut, as in {"z": 2.5}.
        cmap: A matplotlib colour map. A phase takes it only if it is cyclic.
        view: For a surface in 3D, the elevation and the azimuth in degrees.
        raw: Whether to show a box's cells as they are, without interpolation.
    """
    target, fields = check_output(path, MOVIE_SUFFIXES), chosen_fields(run, species)
    count = fields[0].sizes["time"]
    rate = min(max(round(count / 8), 5), 30) if fps is None else positive(fps, "fps")
    if not 0.1 <= rate <= 240:
        raise Error(f"fps must lie between 0.1 and 240, not {rate:g}.")
    shown = scene(
        run, fields, [value_range(field) for field in fields], cmap, slices, view=view, raw=raw
    )
    with replacing(target) as temporary:
        if target.suffix.lower() == ".gif":
            _write_gif(pictures(shown, count), temporary, rate, shown.lit)
        else:
            _write_mp4(pictures(shown, count), temporary, rate)
    return Movie(target)

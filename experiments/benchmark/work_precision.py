"""Error against time, for each problem."""

from __future__ import annotations

from pathlib import Path

from rdpatterns.plot.style import COLOURS, finish, new_figure

from . import contestants as by
from .problems import ALLEE, BRUSSELATOR, GRAY_SCOTT, relative_error
from .races import in_turns


def draw(path: Path, repeats: int) -> None:
    """The errors are those of the time stepping: each reference is on the same grid."""
    figure = new_figure(11, 3.8)
    cases = ((ALLEE, 96), (GRAY_SCOTT, 128), (BRUSSELATOR, 32))
    for axes, (problem, cells) in zip(figure.subplots(1, 3, sharey=True), cases, strict=True):
        exact = problem.run(cells, rtol=1e-10)["u"].values[-1]
        tolerances, steps = [10**n for n in range(3, 8)], [100, 200, 400, 800]
        curves = {
            "rdpatterns, adams (default)": (
                by.ours(problem, cells, "spectral", "adaptive"),
                tolerances,
            ),
            "rdpatterns, etdrk4, adaptive": (
                by.ours(problem, cells, "spectral", "adaptive", "etdrk4"),
                tolerances[:-1],
            ),
            "rdpatterns, etdrk4, fixed": (by.ours(problem, cells, "spectral", "fixed"), steps),
            "exponax, order 4": (by.exponax(problem, cells, 4), steps),
        }
        for (name, (contestant, efforts)), colour, mark in zip(
            curves.items(), COLOURS, "osD^", strict=False
        ):
            solve = contestant.build()
            errors = [relative_error(solve(effort), exact) for effort in efforts]
            seconds = in_turns([lambda e=e, f=solve: f(e) for e in efforts], min(repeats, 3))
            axes.loglog(seconds, errors, mark + "-", color=colour, markersize=4, label=name)
        axes.set(title=f"{problem.name}, {cells}{'²³'[problem.ndim - 2]} cells", xlabel="seconds")
        axes.grid(color="0.9")
    figure.axes[0].set_ylabel("relative error in $u$")
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    finish(figure, path)

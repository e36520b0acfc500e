"""The dispersion curve, with its bands and the modes of a box."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.figure import Figure

from ..analysis.linear.dispersion import Dispersion
from ..display import show
from ..space.box import Box
from ..storage.paths import PathLike
from .style import BLUE, ORANGE, RED, finish, new_figure, plain


def plot_dispersion(relation: Dispersion, path: PathLike | None = None) -> Figure:
    """Draw the growth rate against k², and save the figure if there is a `path`."""
    figure = new_figure(6.4, 4.4, managed=path is None)
    axes, k2 = figure.subplots(), relation.curve()
    if (furthest := relation.mode_k2.real.max(initial=0)) > k2[-1]:  # a complex k² may lie beyond
        k2 *= 1.1 * furthest / k2[-1]
    k2[0] = 1e-6 * k2[1]  # with a mean, the uniform mode is not on the curve
    roots = relation.growth.leading(k2)
    rates, waving = roots.real, roots.imag > 0
    axes.axhline(0, color="0.4", linewidth=0.8)
    for part, style, name in ((~waving, "-", "stationary"), (waving, "--", "oscillatory")):
        if part.any():
            joined = part | np.append(False, part[:-1])
            axes.plot(k2, np.where(joined, rates, np.nan), style, color=BLUE, label=name)
    for i, (low, high) in enumerate(relation.bands):
        band = "_" * (i > 3) + f"{low:.4g} < $k^2$ < {high:.4g}".replace("inf", "∞")
        axes.axvspan(low, min(high, k2[-1]), color=ORANGE, alpha=0.18, linewidth=0, label=band)
    if relation.box is not None:
        count, pairs = len(relation.mode_k2), [relation.mode_k2.real, relation.mode_growth_rates]
        modes = np.unique(pairs, axis=1)[:, :20_000]
        where = "in the box" if isinstance(relation.box, Box) else f"of the {relation.box.kind}"
        name = f"{count or 'no'} unstable mode{'s' * (count != 1)} {where}"
        if relation.mode_k2.imag.any():
            name += ",\nat Re $k^2$"
        size = 5 if modes.shape[1] < 40 else 2.2
        axes.plot(*modes, "o", color="k", markersize=size, label=name)
    if relation.bands and relation.fastest_k2 < math.inf:
        name = f"fastest, $k^2$ = {relation.fastest_k2:.4g}"
        name += f"\nwave speed {relation.wave_speed:.4g}" if relation.wave_speed else ""
        axes.plot(relation.fastest_k2, relation.max_growth, "*", color=RED, ms=12, label=name)
    peak, lowest = relation.mode_growth_rates.max(initial=rates.max()), rates.min()
    if abs((uniform := relation.growth_rate(0.0)) - rates[0]) > 1e-3 * abs(rates).max():
        axes.plot(0, uniform, "s", color=BLUE, clip_on=False, label="uniform mode")
        peak, lowest = max(peak, uniform), min(lowest, uniform)
    if peak > 0 > lowest:
        # The dip before the peak is shown whole, unless that flattens the band.
        dip = min(uniform, rates[: rates.argmax() + 1].min())
        floor = min(1.1 * dip, -4 * peak) if dip > -15 * peak else -4 * peak
        axes.set_ylim(max(1.1 * lowest, floor), 1.35 * peak)
    axes.set(
        xlabel="squared wavenumber $k^2$", ylabel=r"growth rate Re $\lambda$", xlim=(0, k2[-1])
    )
    name = f"{relation.model.name}: " if relation.model.name else ""
    axes.set_title(plain(f"{name}{relation.verdict} at {show(relation.equilibrium.state, 4)}"))
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return finish(figure, path)

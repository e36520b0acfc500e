"""Growth rates of single modes, measured by simulating the full nonlinear model."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.linear.dispersion import Dispersion
from ..analysis.waves.relation import WaveGrowth
from ..display import Block, Printable, Table, show
from ..errors import Error
from ..formulas.pde.operators import nodes
from ..space.box import Box

_AMPLITUDE = 1e-7


@dataclass(frozen=True, repr=False)
class MeasuredGrowth(Printable):
    """For each k²: whether it lies in a band, and its predicted and its measured growth rate."""

    k2: list[float]
    inside: list[bool]
    predicted: list[float]
    measured: list[float]

    def blocks(self) -> list[Block]:
        columns = zip(self.k2, self.inside, self.predicted, self.measured, strict=True)
        rows = [[show(k2, 6), inside, show(a, 7), show(b, 7)] for k2, inside, a, b in columns]
        return [
            "Growth rates by simulation:",
            Table(["k²", "in a band", "predicted", "measured"], rows),
        ]

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def _measure(relation: Dispersion, k2: float) -> float:
    """Disturb each species in turn by the mode. The responses form the matrix exp(t (J - k² D))."""
    from ..solve.simulate import simulate

    model, rest = relation.model, relation.equilibrium.vector
    # A few cosine modes are exact. Finite differences are off by (π/cells)²/12 of k².
    spectral = np.isfinite(model.diffusivities).all() and not (
        model.transport.crossed or model.transport.drifts
    )
    box = Box(math.pi / math.sqrt(k2), 8 if spectral else 128)
    scale = np.where(rest == 0, abs(rest).max() or 1, abs(rest))
    shape = np.cos(math.sqrt(k2) * box.centres()["x"])
    rates = abs(relation.growth.leading(np.array([0, k2])))
    end, responses = 2 / (max(*rates, relation.max_growth) or 1), []
    for push in _AMPLITUDE * np.diag(scale):
        # An absent species cannot dip below zero, so its wave rides on an offset.
        fields = (rest + push * (rest == 0))[:, None] + np.outer(push, shape)
        initial = dict(zip(model.species, fields, strict=True))
        run = simulate(model, box, end, save_every=end, initial=initial, rtol=1e-7)
        responses.append([2 * np.mean(run[name].values[-1] * shape) for name in model.species])
    multipliers = np.linalg.eigvals(np.array(responses) / (_AMPLITUDE * scale))
    return float(np.log(abs(multipliers).max()) / end)


def _measure_wave(relation: Dispersion, growth: WaveGrowth, k2: float) -> float:
    """The same with one travelling wave in a periodic box, whose amplitudes are complex."""
    from ..solve.simulate import simulate

    model, rest = relation.model, relation.equilibrium.state
    vector = math.sqrt(k2) * growth.direction[: growth.problem.dimensions]
    varies = abs(vector) > 1e-3 * math.sqrt(k2)
    sides = 2 * math.pi / np.where(varies, abs(vector), math.sqrt(k2))
    cells = np.where(varies, (128, 48, 24)[varies.sum() - 1], 1)
    box = Box(sides.tolist(), cells.tolist(), "periodic")
    phase = sum(k * x for k, x in zip(vector * varies, box.mesh().values(), strict=True))
    names = [name for name in model.species if name not in model.algebraic]
    largest = max(map(abs, rest.values())) or 1
    scale = np.array([abs(rest[name]) or largest for name in names])

    def response(push: np.ndarray, end: float, frames: int) -> np.ndarray:
        """The wave's amplitudes in units of the push, shaped (frames, species)."""
        initial = {}
        for name, size in zip(names, _AMPLITUDE * scale * push, strict=True):
            offset = name in model.nonnegative and not rest[name]
            initial[name] = rest[name] + size * (np.cos(phase) + offset)
        run = simulate(model, box, end, save_every=end / frames, initial=initial, rtol=1e-7)
        changes = np.stack([run[name].values[1 : frames + 1] - rest[name] for name in names], 1)
        waves = (changes * np.exp(-1j * phase)).reshape(frames, len(names), -1)
        return 2 * waves.mean(-1) / (_AMPLITUDE * scale)

    uniform, root = growth.leading(np.array([0, k2]))
    if lag := growth.problem.lags.max():
        # A state is then a whole history, so the roots are read from the late part of one run.
        rate = max(abs(root.real), relation.max_growth / 3, 1e-300)
        end = min(8 / rate, max(10 * lag, 4 / (abs(root) or 1 / lag)))
        frames = 64 + 2 * math.ceil(end * abs(root))
        series = response(np.sqrt(np.arange(1.0, len(names) + 1)), end, frames)
        return _rate_of(series[frames // 2 :]) * frames / end
    end = 2 / (max(abs(uniform), abs(root), relation.max_growth) or 1)
    multipliers = np.linalg.eigvals([response(push, end, 1)[0] for push in np.eye(len(names))])
    return float(np.log(abs(multipliers).max()) / end)


def _rate_of(series: np.ndarray) -> float:
    """The largest growth per frame among the exponentials in a series, by the matrix pencil."""
    windows = np.lib.stride_tricks.sliding_window_view(series, len(series) // 2, axis=0)
    left, sizes, _ = np.linalg.svd(windows.reshape(len(windows), -1), full_matrices=False)
    left = left[:, sizes > 1e-5 * sizes[0]][:, : len(left) // 2]
    factors = np.linalg.eigvals(np.linalg.lstsq(left[:-1], left[1:])[0])
    powers = factors ** np.arange(len(series))[:, None]
    last = abs(np.linalg.lstsq(powers, series)[0]).max(1) * abs(powers[-1])
    return float(np.log(abs(factors[last > 0.01 * last.max()]).max()))


def measure_growth(relation: Dispersion) -> MeasuredGrowth:
    """Measure modes below, inside and above each band, or across the spectrum if there is none."""
    general, growth = relation.model.transport.general, relation.growth
    if general and nodes(general.terms, "integral"):
        raise Error(
            "measure_growth cannot treat an integral, since it gives each wave a box of its own. "
            "Write V*mean(...), with a parameter V for the volume."
        )
    probes: list[float] = []
    for low, high in relation.bands:
        top = high if high < math.inf else 10 * (low or relation.growth.span()[1])
        probes += [0.7 * low, 0.8 * low + 0.2 * top, 0.3 * low + 0.7 * top, 1.3 * top]
    centre = (
        relation.fastest_k2
        if 0 < relation.fastest_k2 < math.inf
        else math.sqrt(math.prod(relation.growth.span()))
    )
    k2 = sorted({k2 for k2 in probes or [centre / 3, 3 * centre] if k2 > 0} | {centre})
    inside = [any(low < value < high for low, high in relation.bands) for value in k2]
    with warnings.catch_warnings(action="ignore"):
        measured = [
            _measure_wave(relation, growth, value)
            if isinstance(growth, WaveGrowth)
            else _measure(relation, value)
            for value in k2
        ]
    return MeasuredGrowth(k2, inside, relation.growth_rate(k2).tolist(), measured)

"""Reaction-diffusion models: Turing analysis, bifurcations and fast simulation.

Each name is imported when it is first used, so `import rdpatterns` is instant.
"""

from __future__ import annotations

import importlib
from typing import Any

from . import registration
from .errors import Error, ExpressionError, Notice, ResolutionWarning, SimulationError
from .version import __version__

# Type checkers and editors read these names from __init__.pyi.
_EXPORTS = {
    "model.model": ("Model",),
    "model.catalogue": ("models",),
    "space.box": ("Box",),
    "space.shapes.mesh": ("Mesh", "Disc", "Sphere"),
    "space.shapes.network": ("Network",),
    "storage.export": ("export",),
    "storage.results": ("open_result",),
    "analysis.equilibria": ("equilibria", "Equilibria", "Equilibrium"),
    "analysis.linear.dispersion": ("dispersion", "smallest_box", "Dispersion"),
    "analysis.nonlinear.amplitudes": ("amplitude_equations", "AmplitudeEquations"),
    "patterns.prediction": ("predict_pattern", "Prediction"),
    "analysis.allee": ("allee_regime",),
    "analysis.linear.conditions": ("turing_conditions",),
    "analysis.onsets": ("onsets", "Onset"),
    "analysis.linear.regime_map": ("regime_map",),
    "dynamics.orbits": ("orbit",),
    "dynamics.portrait": ("phase_portrait", "Portrait"),
    "dynamics.blowup": ("blow_up", "equilibria_at_infinity"),
    "dynamics.periodic.cycles": ("limit_cycles",),
    "dynamics.periodic.results": ("Cycle",),
    "dynamics.points": ("Point",),
    "dynamics.bifurcations.diagram": ("continue_equilibria", "continue_cycles", "Diagram"),
    "dynamics.bifurcations.loci": ("bifurcation_curves",),
    "dynamics.bifurcations.connections": ("connections",),
    "solve.simulate": ("simulate",),
    "solve.pure": ("solver",),
    "studies.runfile": ("load_run", "rerun", "presets", "RunFile"),
    "claims.check": ("check_claim",),
    "claims.files": ("load_claims", "claim_files"),
    "claims.results": ("ClaimResult",),
    "patterns.growth_rates": ("measure_growth",),
    "patterns.measure": ("measure_pattern", "Pattern"),
    "patterns.steady.pattern": ("steady_pattern", "SteadyPattern"),
    "patterns.branches.diagram": ("continue_patterns",),
    "patterns.branches.results": ("PatternDiagram", "PatternBranch", "PatternPoint"),
    "patterns.balloon.balloon": ("busse_balloon",),
    "patterns.fronts.front": ("front", "Front"),
    "patterns.fronts.following": ("FrontBranch",),
    "plot.patterns": ("plot_patterns", "plot_steady"),
    "plot.waves": ("plot_balloon", "plot_front"),
    "studies.sweep": ("sweep",),
    "explorer.launch": ("explore",),
    "api": ("plot_atlas", "report"),
    "plot.regimes": ("plot_regimes",),
    "plot.phase": ("plot_portrait", "plot_series"),
    "plot.bifurcations": ("plot_diagram", "plot_curves"),
    "plot.fields": ("plot_run",),
    "plot.movie": ("animate",),
    "plot.dispersion": ("plot_dispersion",),
    "plot.modes": ("plot_modes",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["Error", "ExpressionError", "Notice", "ResolutionWarning", "SimulationError"]
__all__ += ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rdpatterns' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)


registration.install()

"""Draw the figures of the README and the manual that no other script makes."""

from pathlib import Path

import rdpatterns as rd

FIGURES = Path(__file__).parents[1] / "docs" / "figures"

rd.load_run("allee-spots").simulate().rd.plot().savefig(FIGURES / "allee-spots.png", dpi=110)
relation = rd.dispersion("allee", box=rd.Box((15, 10)))
rd.plot_dispersion(relation).savefig(FIGURES / "dispersion.png", dpi=110)
regimes = rd.regime_map("allee", {"s": (0.5, 4), "q": (0, 0.7)})
regimes.rd.plot().savefig(FIGURES / "regimes.png", dpi=110)
portrait = rd.phase_portrait("leslie-generalist-polynomial", {"v": (0, 0.7)}, basins=True)
portrait.plot().savefig(FIGURES / "portrait.png", dpi=100)
rd.continue_cycles("allee", "q", (0, 0.9)).plot().savefig(FIGURES / "diagram.png", dpi=100)

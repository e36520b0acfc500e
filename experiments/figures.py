"""Draw the figures of the README and the manual that no other script makes."""

from pathlib import Path

import rdpatterns as rd

FIGURES = Path(__file__).parents[1] / "docs" / "figures"

rd.load_run("allee-spots").simulate().rd.plot().savefig(FIGURES / "allee-spots.png", dpi=110)
relation = rd.dispersion("allee", box=rd.Box((15, 10)))
rd.plot_dispersion(relation).savefig(FIGURES / "dispersion.png", dpi=110)
regimes = rd.regime_map("allee", {"s": (0.5, 4), "q": (0, 0.7)})
regimes.rd.plot().savefig(FIGURES / "regimes.png", dpi=110)

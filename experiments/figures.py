"""Draw the figures of the README and the manual that no other script makes."""

import re
from pathlib import Path

from benchmark.explorer import opened

import rdpatterns as rd

FIGURES = Path(__file__).parents[1] / "docs" / "figures"

for preset in re.findall(
    r"^rdpatterns run (\S+)", (FIGURES.parent / "gallery.md").read_text("utf-8"), re.M
):
    rd.load_run(preset).simulate().rd.plot().savefig(FIGURES / f"{preset}.png", dpi=85)

relation = rd.dispersion("allee", box=rd.Box((15, 10)))
rd.plot_dispersion(relation).savefig(FIGURES / "dispersion.png", dpi=110)
regimes = rd.regime_map("allee", {"s": (0.5, 4), "q": (0, 0.7)})
regimes.rd.plot().savefig(FIGURES / "regimes.png", dpi=110)
portrait = rd.phase_portrait("leslie-generalist-polynomial", {"v": (0, 0.7)}, basins=True)
portrait.plot().savefig(FIGURES / "portrait.png", dpi=100)
rd.continue_cycles("allee", "q", (0, 0.9)).plot().savefig(FIGURES / "diagram.png", dpi=100)
relation = rd.dispersion(rd.Model.named("allee", s=3), box=rd.Mesh.island(5, 0.2))
relation.plot_modes(count=3).savefig(FIGURES / "modes.png", dpi=90)

with opened("allee-spots") as (page, *_):
    page.wait_for_function(
        "() => document.querySelector('[data-frame]').dataset.t > 2500", timeout=120_000
    )
    page.locator(".rd-explorer").screenshot(path=FIGURES / "explorer.png")

"""Draw the figures of the README and the manual that no other script makes."""

from pathlib import Path

from matplotlib.figure import Figure

import rdpatterns as rd

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
GALLERY = ("allee-holes", "allee-stripes", "allee-spots")
GALLERY += ("gray-scott-spots", "fitzhugh-nagumo-labyrinth", "gierer-meinhardt-spots")
EQUATIONS = ("swift-hohenberg-stripes", "cahn-hilliard-coarsening", "kuramoto-sivashinsky-chaos")
EQUATIONS += ("ginzburg-landau-spirals", "keller-segel-spots", "barkley-spiral")
EQUATIONS += ("klausmeier-stripes", "schnakenberg-growing")
EQUATIONS += ("allee-delay-waves", "allee-nonlocal-spots")
SHAPES = ("allee-island", "schnakenberg-sphere", "mimura-murray-network")

rd.load_run("allee-spots").simulate().rd.plot().savefig(FIGURES / "allee-spots.png", dpi=110)
relation = rd.dispersion("allee", box=rd.Box((15, 10)))
rd.plot_dispersion(relation).savefig(FIGURES / "dispersion.png", dpi=110)
regimes = rd.regime_map("allee", {"s": (0.5, 4), "q": (0, 0.7)})
regimes.rd.plot().savefig(FIGURES / "regimes.png", dpi=110)
portrait = rd.phase_portrait("leslie-generalist-polynomial", {"v": (0, 0.7)}, basins=True)
portrait.plot().savefig(FIGURES / "portrait.png", dpi=100)
rd.continue_cycles("allee", "q", (0, 0.9)).plot().savefig(FIGURES / "diagram.png", dpi=100)
for preset in ("allee-fragments", "allee-gradient"):
    file = rd.load_run(preset)
    figure = file.simulate().rd.plot(species=file.model.species[0])
    figure.savefig(FIGURES / f"{preset}.png", dpi=90)

gallery = Figure(figsize=(13, 7), layout="constrained")
for axes, preset in zip(gallery.subplots(2, 3).flat, GALLERY, strict=True):
    file = rd.load_run(preset)
    field = file.simulate()[file.model.species[0]][-1]
    field.plot.imshow(ax=axes, cmap="viridis", center=False, cbar_kwargs={"shrink": 0.6})
    axes.set(title=preset, aspect="equal")
gallery.savefig(FIGURES / "gallery.png", dpi=80)

for preset in EQUATIONS:
    rd.load_run(preset).simulate().rd.plot().savefig(FIGURES / f"{preset}.png", dpi=70)

for preset in SHAPES:
    rd.load_run(preset).simulate().rd.plot().savefig(FIGURES / f"{preset}.png", dpi=90)
relation = rd.dispersion(rd.Model.named("allee", s=3), box=rd.Mesh.island(5, 0.2))
relation.plot_modes(count=3).savefig(FIGURES / "modes.png", dpi=90)

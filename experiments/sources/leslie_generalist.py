"""Tintinago-Ruiz, Gallego-Berrío and González-Olivares (2019): figures 4.1 to 4.5.

The text gives no values for them. These are ours, chosen to show what each caption describes.
"""

import rdpatterns as rd

from .output import keep

model = rd.Model.named("leslie-generalist-polynomial")
FIGURES = {"4.1": {"S": 3}, "4.2": {"S": 0.6}, "4.3": {"S": 0.38}, "4.4": {}, "4.5": {"C": 0.13}}

for figure, changes in FIGURES.items():
    portrait = rd.phase_portrait(model.with_parameters(**changes), {"v": (0, 0.7)}, basins=True)
    keep(f"generalist-{figure}-portrait", portrait)
diagram = rd.continue_cycles(model, "S", (0.4, 0.43))
keep("generalist-diagram", diagram)
keep("generalist-periods", diagram, period=True)

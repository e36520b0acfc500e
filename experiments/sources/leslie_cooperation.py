"""González-Olivares et al. (2021): figures 2, 4 and 5, and the bifurcations between them."""

import rdpatterns as rd

from .output import keep

model = rd.Model.named("leslie-cooperation-polynomial")
FIGURES = {2: {"A": 0.2, "C": 0.3, "S": 1, "Q": 0.5}, 4: {}, 5: {"Q": 0.3785}}

for figure, changes in FIGURES.items():
    keep(
        f"cooperation-{figure}-portrait",
        rd.phase_portrait(model.with_parameters(**changes), basins=True),
    )
keep("cooperation-diagram", rd.continue_cycles(model, "Q", (0.35, 0.48)))
keep("cooperation-curves", rd.bifurcation_curves(model, {"Q": (0.35, 0.5), "S": (0.001, 0.2)}))
print(rd.connections(model, "Q", (0.37, 0.39)))

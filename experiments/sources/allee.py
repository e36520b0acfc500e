"""Tunubalá Sánchez (2019): the three Allee regimes. The text has no values; these are ours."""

import rdpatterns as rd

from .output import keep

model = rd.Model.named("allee")
keep("allee-none-portrait", rd.phase_portrait(model.with_parameters(q=0)))
keep("allee-weak-portrait", rd.phase_portrait(model))
keep("allee-strong-portrait", rd.phase_portrait(rd.load_run("allee-strong").model, basins=True))
keep("allee-diagram", rd.continue_cycles(model, "q", (0, 0.9)))

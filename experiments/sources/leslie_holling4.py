"""Reyes Bahamón (2017): the portraits of chapters 3 and 4, and the diagram along A for each."""

import rdpatterns as rd

from .output import keep

FIGURES = {  # A, B, N, W, M, and the range of A
    "3.2": (3.5, 3.6, 0.08, 0.1, 0.1, (3.4, 3.75)),
    "3.6": (4.05, 3.75, 0.11, 0.02, 0.13, (3.8, 4.2)),
    "4.4": (4.6, 3.6, 0.321, 0.18, 0, (4.45, 4.65)),
    "4.6": (5.1, 4.5, 0.5034, 0.18, 0, (6.5, 7.4)),
    "4.10": (3.4, 3.4, 0.123, 0.1, 0, (3.37, 3.43)),
    "4.11": (5.98413, 4.2, 0.43, 0.3, 0, (5.9, 6.2)),
    "4.14": (5.6, 4.6, 0.22, 0.18, 0, (5.4, 6.4)),
    "4.19": (3.5, 3.6, 0.09, 0.1, 0, (3.4, 3.7)),
}

for figure, (*values, span) in FIGURES.items():
    model = rd.Model.named("leslie-holling4-polynomial", **dict(zip("ABNWM", values, strict=True)))
    keep(f"holling4-{figure}-portrait", rd.phase_portrait(model, {"v": (0, 1.1)}, basins=True))
    keep(f"holling4-{figure}-diagram", rd.continue_cycles(model, "A", span))
keep("holling4-disc", rd.phase_portrait("leslie-holling4-polynomial", disc=True))

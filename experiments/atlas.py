"""The atlas of `allee` over (s, q): what the amplitude equations predict, beside what forms."""

from pathlib import Path

import numpy as np
import xarray as xr

import rdpatterns as rd

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "atlas.png"
VARY = {"s": [1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.25], "q": [0.3, 0.32, 0.34, 0.36, 0.38]}

model, box = rd.Model.named("allee"), rd.Box(("12*pi", "12*pi"), 96)
sweep = rd.sweep(model, box, VARY, end=4000, save_every=4000, perturbation=0.05, progress=True)


def predict(s):
    """Each column is read from its own onset along q."""
    equations = rd.amplitude_equations(model.with_parameters(s=s), "q", (0.2, 0.45))
    print(f"s = {s}\n{equations}\n")
    unknown = [] if equations.applies else ["?"]
    return ["/".join(equations.stable_patterns(q) or unknown) for q in VARY["q"]]


predicted = xr.DataArray(np.array([predict(s) for s in VARY["s"]]), VARY, list(VARY))
sweep.rd.plot(predicted=predicted).savefig(FIGURE, dpi=110)
pairs = zip(predicted.values.ravel(), sweep["pattern"].values.ravel(), strict=True)
agreed = sum(seen in said or (seen == "mixed" and "/" in said) for said, seen in pairs)
print(
    f"The prediction includes the observed pattern for {agreed} of {predicted.size}. Wrote {FIGURE}"
)

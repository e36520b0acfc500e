"""Atlases of three models: what `predict_pattern` gives, beside what forms from noise."""

import sys
from pathlib import Path

import xarray as xr

import rdpatterns as rd
from rdpatterns.studies.atlas import predicted_label

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "atlas.png"
#: The values, the side of the box, its cells, and the end time.
ATLASES = {
    "allee": (
        {"s": [1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.25], "q": [0.3, 0.325, 0.35, 0.375, 0.4, 0.425]},
        ("12*pi", 96, 4000),
    ),
    "schnakenberg": (
        {"a": [0.05, 0.1, 0.15, 0.2, 0.25, 0.3], "b": [0.9, 1.2, 1.5, 1.8, 2.1, 2.4]},
        (90, 128, 600),
    ),
    "brusselator": (
        {"a": [2, 2.5, 3, 3.5, 4, 4.5], "b": [3.3, 4.2, 5.1, 6, 6.9, 7.8]},
        (55, 128, 300),
    ),
}

for name in sys.argv[1:] or ATLASES:
    vary, (side, cells, end) = ATLASES[name]
    sweep = rd.sweep(
        name, rd.Box((side, side), cells), vary, end=end, save_every=end, perturbation=0.05
    )
    labels = xr.full_like(sweep["pattern"], "", object).stack(member=list(vary))
    unstable = included = exact = single = 0
    for i, values in enumerate(labels["member"].values):
        member = sweep.sel(place := dict(zip(vary, values, strict=True)))
        said, seen = predicted_label(member), member["pattern"].item()
        labels[i] = said
        if rd.dispersion(rd.Model.named(name, **place)).verdict == "stable":
            continue
        unstable, exact, single = unstable + 1, exact + (seen in said), single + ("/" not in said)
        if agrees := seen in said or (seen == "mixed" and "/" in said):
            included += 1
        if not agrees:
            print(f"  {place}: predicted {said}, observed {seen}", flush=True)
    print(
        f"{name}: of {unstable} unstable members, the prediction includes what forms for "
        f"{included}. "
        f"{included - exact} of those are mixed, with two patterns predicted. {single} name "
        "one pattern."
    )
    if name == "allee":
        sweep.rd.plot(predicted=labels.unstack()).savefig(FIGURE, dpi=110)

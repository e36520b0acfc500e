"""The atlas of `allee` over (s, q): what the amplitude equations predict, beside what forms."""

from collections import Counter
from pathlib import Path

import rdpatterns as rd
from rdpatterns.studies.atlas import predicted_label

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "atlas.png"
VARY = {"s": [1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.25], "q": [0.3, 0.325, 0.35, 0.375, 0.4, 0.425]}
GROUPS = {"u": "linearly stable", "(": "far from the onset", "?": "no prediction"}

box = rd.Box(("12*pi", "12*pi"), 96)
sweep = rd.sweep("allee", box, VARY, end=4000, save_every=4000, perturbation=0.05, progress=True)
sweep.rd.plot(predicted=True).savefig(FIGURE, dpi=110)

members, agreed = Counter[str](), Counter[str]()
for s in VARY["s"]:
    for q in VARY["q"]:
        member = sweep.sel(s=s, q=q)
        said, seen = predicted_label(member), member["pattern"].item()
        group = GROUPS.get(said[0], "near the onset")
        members[group] += 1
        agreed[group] += seen in said or (seen == "mixed" and "/" in said)
for group, count in members.items():
    print(f"{group}: the prediction includes the observed pattern for {agreed[group]} of {count}")
print(f"Wrote {FIGURE}")

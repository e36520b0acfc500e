"""The verdict of a dispersion relation, in one sentence."""

from __future__ import annotations

import math

from .dispersion import Dispersion

_SENTENCES = {
    "stable": "The uniform state is stable: small waves of every length die away.",
    "turing": (
        "A Turing instability: the uniform state is stable without diffusion, but waves with "
        "{band} grow."
    ),
    "wave": "A wave instability: oscillating or travelling waves with {band} grow.",
    "hopf": "A Hopf instability: the uniform state starts to oscillate, even without diffusion.",
    "turing-hopf": (
        "A Turing–Hopf instability: the uniform state oscillates, and steady waves with {band} "
        "grow too."
    ),
    "unstable": "The uniform state is unstable even without diffusion.",
}


def in_one_sentence(relation: Dispersion) -> str:
    bands = relation.turing_bands if relation.verdict == "turing-hopf" else relation.bands
    parts = (
        f"{low:.4g} < k²" + f" < {high:.4g}" * (high < math.inf)
        for low, high in (bands or relation.bands)[:3]
    )
    return _SENTENCES[relation.verdict].format(band=" or ".join(parts))

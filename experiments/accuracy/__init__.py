"""The accuracy suite: default settings against SciPy, on problems far from any onset."""

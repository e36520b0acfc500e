"""The figures of each source: `python -m experiments.sources.NAME`."""

"""The keys of a claim in a file. Run files pass over them, without loading the checker."""

CLAIM_KEYS = (
    "assume",
    "conclude",
    "equilibria",
    "samples",
    "seed",
    "follow",
    "define",
    "ranges",
    "states",
)

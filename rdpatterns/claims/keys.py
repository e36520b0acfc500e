"""The keys of a claim in a file. Run files pass over them, without loading the checker."""

CLAIM_KEYS = (
    "assume",
    "conclude",
    "equilibria",
    "samples",
    "seed",
    "budget",
    "follow",
    "define",
    "ranges",
    "states",
)

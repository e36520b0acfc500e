"""Proofs of claims: by real algebra, and by intervals."""

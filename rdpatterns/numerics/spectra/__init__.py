"""The roots of characteristic equations, for many small complex systems at once."""

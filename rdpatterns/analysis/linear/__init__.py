"""Linear stability of a uniform state."""

"""Finding the states at which the reactions vanish."""

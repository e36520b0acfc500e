"""Steppers, step control, initial states and `simulate`."""

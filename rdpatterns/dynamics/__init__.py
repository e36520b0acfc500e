"""The kinetics without space: orbits, manifolds, cycles and continuation."""

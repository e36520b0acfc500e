"""What combines analysis and simulation: run files, claims, pattern measures and sweeps."""

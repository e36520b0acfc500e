"""A run from start to finish: frames, stops, resuming and verification."""

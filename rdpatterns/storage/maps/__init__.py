"""Arrays over space and time, from files."""

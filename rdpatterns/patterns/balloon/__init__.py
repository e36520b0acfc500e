"""The stable wavenumbers of periodic patterns."""

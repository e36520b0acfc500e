"""Text to expressions, the `Model`, and the catalogue. Knows no grid."""

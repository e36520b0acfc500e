"""`Model` and the catalogue. Knows no grid."""

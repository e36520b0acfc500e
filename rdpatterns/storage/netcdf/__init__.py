"""NetCDF files that grow frame by frame."""

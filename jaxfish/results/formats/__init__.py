"""The file formats of results: netCDF, CSV and Zarr."""

"""A request over a grid: tiles, resumable stores and Dask. It knows no mathematics."""

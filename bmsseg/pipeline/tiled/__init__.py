"""Rasters larger than memory: the executor that runs the blocks as Dask tasks."""

"""Rasters larger than memory: the stages of the pipeline, run as Dask tasks."""

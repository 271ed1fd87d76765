"""Georeferenced rasters, and any that only GDAL reads, through rasterio."""

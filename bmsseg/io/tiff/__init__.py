"""TIFF and its dialects. Whatever touches pixels works on any window of a raster."""

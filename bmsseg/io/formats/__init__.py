"""One module for each file format but TIFF. Each has `read(path, max_pixels)`."""

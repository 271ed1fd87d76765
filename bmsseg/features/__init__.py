"""From an image to weighted points. Nothing here knows of kernels or files."""

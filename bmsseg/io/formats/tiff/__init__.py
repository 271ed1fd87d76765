"""TIFF and its dialects: ImageJ, OME, LSM and SVS. Any window can be read by itself."""

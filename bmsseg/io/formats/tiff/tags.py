"""The numbers of the tags that GDAL reads and writes."""

# Pixel scale, tie points, transformation, the three tags of the CRS, and rational polynomials.
PLACING = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
GDAL_METADATA = 42112
NODATA = 42113

"""The writers, called as a job would call them, for arrays that are no result of a run."""

import json
import re

import numpy as np
import tifffile

from bmsseg import Picture
from bmsseg.io.writers.png import fits_png, write_png
from bmsseg.io.writers.tiff import write_tiff
from bmsseg.io.writers.tiff_layout import image_layout, labels_layout, viewable


def write_labels(path, labels, *, settings, source=None):
    layout = labels_layout(
        labels.shape, int(labels.max()), settings, source or Picture(pixels=labels)
    )
    write_tiff(path, layout, labels[..., None], labels > 0)


def write_image(path, pixels, *, channel_axis, mask=None, source=None):
    bands, source = (
        pixels[..., None] if channel_axis is None else pixels,
        source or Picture(pixels=pixels),
    )
    mask = np.ones(bands.shape[:-1], bool) if mask is None else mask
    colours = viewable(bands[mask])
    if fits_png(mask.shape, colours) and not source.geotags:
        write_png(path, viewable(bands), mask)
    else:
        write_tiff(path, image_layout(mask.shape, colours, not mask.all(), source), bands, mask)


def read_record(path):
    """What a labels file says of its making, found as the manual describes it."""
    with tifffile.TiffFile(path) as tiff:
        return json.loads(re.search(r"^bmsseg=(.*)", tiff.pages.first.description, re.M)[1])

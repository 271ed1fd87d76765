"""AVIF: Pillow reads the header, and imagecodecs the pixels, which Pillow would cut to 8 bits."""

import re
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin  # noqa: F401 (or Pillow loads every plugin to find it)

from bmsseg.io.assemble import display_picture
from bmsseg.io.color import widen
from bmsseg.io.formats.pillow import opened
from bmsseg.io.messages import notice_animation
from bmsseg.io.orientation import exif_orientation
from bmsseg.picture import Picture

# The decoder does not report the depth. It is in the third byte of the codec's configuration.
_CONFIGURATION = re.compile(rb"av1C\x81.(.)", re.DOTALL)
_TWELVE_BITS = 0x20


def read(path: Path, max_pixels: int | None) -> Picture:
    """Read the first frame of an AVIF file, widening 10 or 12 bits to 16."""
    with opened(path, ["AVIF"], max_pixels) as image:
        info, animated = image.info, getattr(image, "is_animated", False)
    data = path.read_bytes()
    samples = imagecodecs.avif_decode(data, index=0, numthreads=1)
    if samples.dtype == np.uint16:
        twelve = any(flags[0] & _TWELVE_BITS for flags in _CONFIGURATION.findall(data))
        samples = widen(samples, 12 if twelve else 10)
    if animated:
        notice_animation()
    orientation = exif_orientation(info.get("exif"))
    return display_picture(samples, profile=info.get("icc_profile"), orientation=orientation)

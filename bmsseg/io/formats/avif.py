"""AVIF: Pillow reads the header, and imagecodecs the pixels, which Pillow would cut to 8 bits."""

import re
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin  # noqa: F401 (or Pillow loads every plugin to find it)

from bmsseg.image.place import exif_orientation
from bmsseg.io.formats.display import displayed
from bmsseg.io.formats.pillow import opened
from bmsseg.io.messages import notice_animation
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.srgb import widen
from bmsseg.io.stored import Stored

# The decoder does not report the depth. It is in the third byte of the codec's configuration.
_CONFIGURATION = re.compile(rb"av1C\x81.(.)", re.DOTALL)
_TWELVE_BITS = 0x20


def open_file(path: Path, options: ReadOptions) -> Stored:
    """Read an AVIF image, widening 10 or 12 bits to 16, or an animation's first frame at 8."""
    with opened(path, ["AVIF"], options.max_pixels) as image:
        info = image.info
        # Asked for one frame of several, imagecodecs (2026.3) writes past the end of its buffer.
        first_frame = np.array(image) if getattr(image, "is_animated", False) else None
    if first_frame is not None:
        notice_animation()
    samples, true = _still(path.read_bytes()) if first_frame is None else (first_frame, None)
    return displayed(
        samples,
        options,
        profile=info.get("icc_profile"),
        orientation=exif_orientation(info.get("exif")),
        unstretched=true,
    )


def _still(data: bytes) -> tuple[np.ndarray, np.ndarray | None]:
    """The samples to show, and those stored if they differ."""
    samples = imagecodecs.avif_decode(data, numthreads=1)
    if samples.dtype == np.uint8:
        return samples, None
    twelve = any(flags[0] & _TWELVE_BITS for flags in _CONFIGURATION.findall(data))
    return widen(samples, 12 if twelve else 10), samples

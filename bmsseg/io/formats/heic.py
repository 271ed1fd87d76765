"""HEIC, through the `heic` extra."""

from pathlib import Path

import numpy as np

from bmsseg.errors import require
from bmsseg.io.assemble import display_picture
from bmsseg.io.limits import check_pixels
from bmsseg.io.messages import notice
from bmsseg.picture import Picture


def read(path: Path, max_pixels: int | None) -> Picture:
    """Read the primary image; the library turns it upright and widens 10 or 12 bits to 16."""
    heif = require("pillow_heif", extra="heic", purpose="HEIC")
    images = heif.open_heif(path, convert_hdr_to_8bit=False)
    check_pixels(images.size[::-1], max_pixels)
    samples = np.array(images)
    if len(images) > 1:
        notice(f"it holds {len(images)} images; only the primary one is used")
    return display_picture(
        samples,
        profile=images.info.get("icc_profile"),
        premultiplied=images.premultiplied_alpha,
    )

"""HEIC, through the `heic` extra."""

from pathlib import Path

import numpy as np

from bmsseg.base.errors import require
from bmsseg.io.formats.display import displayed
from bmsseg.io.read_options import ReadOptions, check_pixels
from bmsseg.io.stored import Stored, choose_series


def open_file(path: Path, options: ReadOptions) -> Stored:
    """The primary image is first. The library turns it upright, and widens 10 or 12 bits."""
    heif = require("pillow_heif", extra="heic", purpose="HEIC")
    images = heif.open_heif(path, convert_hdr_to_8bit=False)
    primary = images.primary_index
    order = [primary, *(index for index in range(len(images)) if index != primary)]
    image = images[order[choose_series([""] * len(order), options.series)]]
    check_pixels(image.size[::-1], options.max_pixels)
    return displayed(
        np.array(image),
        options,
        profile=image.info.get("icc_profile"),
        premultiplied=image.premultiplied_alpha,
    )

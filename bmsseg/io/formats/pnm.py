"""PBM, PGM, PPM and PAM, through netpbmfile. Pillow would cut 16-bit colour to 8 bits."""

from pathlib import Path

import numpy as np
from netpbmfile import NetpbmFile

from bmsseg.io.formats.display import displayed
from bmsseg.io.limits import check_pixels
from bmsseg.io.messages import notice_animation
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Stored, decoded


def open_file(path: Path, options: ReadOptions) -> Stored:
    with NetpbmFile(path) as file:
        check_pixels((file.height, file.width), options.max_pixels)
        frames = file.asarray().reshape(-1, file.height, file.width, file.depth)
    if len(frames) > 1:
        notice_animation()
    samples = frames[0].astype(frames.dtype.newbyteorder("="))
    if file.magicnumber in ("P1", "P4"):  # here, 1 is black
        samples = ~samples
    elif file.maxval < 255 and not options.as_stored:
        samples = np.rint(samples * (255 / file.maxval)).clip(0, 255).astype(np.uint8)
    has_alpha = file.tupltype.endswith("_ALPHA")
    return displayed(samples, options) if has_alpha else decoded(samples, "YXS")

"""PBM, PGM, PPM and PAM, through netpbmfile. Pillow would cut 16-bit colour to 8 bits."""

import re
from io import BytesIO
from pathlib import Path

import numpy as np
from netpbmfile import NetpbmFile

from bmsseg.io.catalogue import start_of
from bmsseg.io.formats.display import displayed
from bmsseg.io.messages import notice_animation
from bmsseg.io.read_options import ReadOptions, check_pixels
from bmsseg.io.stored import Stored, decoded

_NUMBER = rb"(?:(?:\s|#[^\r\n]*[\r\n])++\d+)"
_HEADER, _LONGEST_HEADER = re.compile(rb"P[14]%b{2}|P[2356]%b{3}" % (_NUMBER, _NUMBER)), 2**16


def open_file(path: Path, options: ReadOptions) -> Stored:
    with NetpbmFile(_with_plain_header(path)) as file:
        check_pixels((file.height, file.width), options.max_pixels)
        frames = file.asarray().reshape(-1, file.height, file.width, file.depth)
    if len(frames) > 1:
        notice_animation()
    samples = frames[0].astype(frames.dtype.newbyteorder("="))
    has_alpha, true = file.tupltype.endswith("_ALPHA"), None
    if file.magicnumber in ("P1", "P4"):  # here, 1 is black
        samples = ~samples
    # With alpha, opaque must be the top of the type, and white with it.
    elif (file.maxval < 255 and not options.as_stored) or (has_alpha and file.maxval > 1):
        stored, samples = samples, samples.astype(np.promote_types(samples.dtype, np.uint8))
        top = np.iinfo(samples.dtype).max
        true = stored if 1 < file.maxval < top and not options.as_stored else None
        scaled = np.s_[..., -1:] if options.as_stored else np.s_[...]
        samples[scaled] = np.rint(stored[scaled] * (top / file.maxval)).clip(0, top)
    if has_alpha:
        return displayed(samples, options, unstretched=true)
    return decoded(samples, "YXS", true)


def _with_plain_header(path: Path) -> Path | BytesIO:
    """Comments may stand anywhere between the numbers, where netpbmfile expects few."""
    header = _HEADER.match(start_of(path, _LONGEST_HEADER))
    if not (header and b"#" in header[0]):
        return path
    return BytesIO(re.sub(rb"#[^\r\n]*", b"", header[0]) + path.read_bytes()[header.end() :])

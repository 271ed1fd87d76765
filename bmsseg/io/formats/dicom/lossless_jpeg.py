"""A decoder plug-in for pydicom, whose own for the usual compression of CT is under the GPL."""

from functools import cache
from typing import Any

import imagecodecs

_JPEG = ["1.2.840.10008.1.2.4.51", "1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70"]
_JPEG_LS = ["1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81"]
DECODER_DEPENDENCIES = dict.fromkeys([*_JPEG, *_JPEG_LS], ("imagecodecs",))


@cache
def register(pydicom: Any) -> None:
    for syntax in DECODER_DEPENDENCIES:
        pydicom.pixels.get_decoder(syntax).add_plugin("bmsseg", (__name__, "decode_frame"))


def is_available(syntax: str) -> bool:
    return syntax in DECODER_DEPENDENCIES


def decode_frame(data: bytes, runner: Any) -> bytes:
    if runner.transfer_syntax in _JPEG_LS:
        frame = imagecodecs.jpegls_decode(data)
    else:  # pydicom converts the colours itself
        same = "RGB" if runner.samples_per_pixel == 3 else None
        frame = imagecodecs.jpeg8_decode(data, colorspace=same, outcolorspace=same)
    if runner.samples_per_pixel > 1:
        runner.set_option("planar_configuration", 0)
    return frame.astype(f"<u{runner.bits_allocated // 8}").tobytes()

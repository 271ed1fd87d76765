"""JPEG XL. The decoder reports no size before it decodes, so the header is read here."""

import struct
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np

from bmsseg.io.formats.display import displayed
from bmsseg.io.messages import notice_animation
from bmsseg.io.read_options import ReadOptions, check_pixels
from bmsseg.io.srgb import from_linear, unpremultiply, widen
from bmsseg.io.stored import Stored, decoded

_CODESTREAM = b"\xff\x0a"
_ASPECTS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_LONGEST_HEADER = 2**14  # bytes
_ALPHA, _SPOT_COLOUR, _MOSAIC = 0, 2, 5  # kinds of extra channel
_SIZE_BITS = (9, 13, 18, 30)


class _Metadata(NamedTuple):
    animated: bool = False
    bits: int = 8
    extras: tuple[int, ...] = ()  # the kind of each channel beyond grey or RGB
    premultiplied: bool = False
    linear: bool = False  # the decoder gives linear light


class _Bits:
    """The fields of a codestream's header, as ISO/IEC 18181-1 lays them out."""

    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data, "little")

    def take(self, count: int) -> int:
        value, self._rest = self._rest & ((1 << count) - 1), self._rest >> count
        return value

    def one_of(self, *counts: int) -> int:
        """A field whose first two bits say how long it is."""
        return self.take(counts[self.take(2)])

    def offset(self, *choices: tuple[int, int]) -> int:
        """A field whose first two bits choose a number, and how many bits are added to that."""
        least, count = choices[self.take(2)]
        return least + self.take(count)

    def enumerated(self) -> int:
        return self.offset((0, 0), (1, 0), (2, 4), (18, 6))

    def size(self) -> tuple[int, int]:
        small = self.take(1)

        def length() -> int:
            return 8 * (self.take(5) + 1) if small else self.one_of(*_SIZE_BITS) + 1

        height, aspect = length(), self.take(3)
        wide, high = _ASPECTS[aspect - 1]
        return height, height * wide // high if aspect else length()

    def metadata(self) -> _Metadata:
        """Follows the size."""
        if self.take(1):  # all defaults
            return _Metadata()
        animated = False
        if self.take(1):
            self.take(3)  # the orientation, which the decoder applies
            if self.take(1):
                self.size()  # at which to show it
            if self.take(1):  # a preview's size
                counts = (0, 0, 5, 9) if self.take(1) else (6, 8, 10, 12)
                self.one_of(*counts)
                if not self.take(3):
                    self.one_of(*counts)
            if animated := bool(self.take(1)):  # its rate, its loops and its time codes
                self.one_of(0, 0, 10, 30), self.one_of(0, 0, 8, 10), self.one_of(0, 3, 16, 32)
                self.take(1)
        bits, _ = self._depth(), self.take(1)
        count = self.offset((0, 0), (1, 0), (2, 4), (1, 12))
        extras = [self._extra_channel() for _ in range(count)]
        kinds, premultiplied = tuple(kind for kind, _ in extras), (_ALPHA, True) in extras
        return _Metadata(animated, bits, kinds, premultiplied, self._is_linear())

    def _depth(self) -> int:
        if self.take(1):  # floats
            self.one_of(0, 0, 0, 6), self.take(4)
            return 32
        return self.offset((8, 0), (10, 0), (12, 0), (1, 6))

    def _extra_channel(self) -> tuple[int, bool]:
        """Its kind, and whether the colours are multiplied by it."""
        if self.take(1):
            return _ALPHA, False
        kind, *_ = self.enumerated(), self._depth(), self.one_of(0, 0, 0, 3)
        self.take(8 * self.offset((0, 0), (0, 4), (16, 5), (48, 10)))  # its name
        self.take(64 if kind == _SPOT_COLOUR else 0)
        if kind == _MOSAIC:
            self.one_of(0, 2, 4, 8)
        return kind, kind == _ALPHA and bool(self.take(1))

    def _is_linear(self) -> bool:
        lossy = self.take(1)
        if self.take(1):  # sRGB
            return False
        return bool(lossy and self.take(1))  # the decoder cannot convert to a profile


def open_file(path: Path, options: ReadOptions) -> Stored:
    data = path.read_bytes()
    header = _Bits(_codestream(data)[len(_CODESTREAM) :])
    check_pixels(size := header.size(), options.max_pixels)
    metadata = header.metadata()
    samples = imagecodecs.jpegxl_decode(data, index=0, numthreads=1)
    if metadata.animated:
        notice_animation()
    if metadata.extras not in ((), (_ALPHA,)) and samples.shape[1:] in (size, size[::-1]):
        return decoded(np.moveaxis(samples, 0, -1), "YXC")  # measurements, which come as planes
    true = None
    if samples.dtype.kind == "u" and metadata.bits < 8 * samples.itemsize and not options.as_stored:
        true = None if metadata.linear or metadata.premultiplied else samples
        samples = widen(samples, metadata.bits)
    samples = np.atleast_3d(samples)
    colours = samples[..., : 3 if samples.shape[-1] > 2 else 1]
    if metadata.premultiplied and colours.shape != samples.shape:
        top = np.iinfo(samples.dtype).max if samples.dtype.kind == "u" else 1
        colours[:] = unpremultiply(colours, samples[..., -1], top)
    if metadata.linear and not options.as_stored:
        colours[:] = from_linear(colours)
    return displayed(samples, options, unstretched=true)


def _codestream(data: bytes) -> bytes:
    """How the codestream begins, in a container or bare."""
    position = 0
    while not data.startswith(_CODESTREAM, position):
        length, name = struct.unpack_from(">I4s", data, position)
        body = position + (16 if length == 1 else 8)
        if name in (b"jxlc", b"jxlp"):
            position = body + 4 if name == b"jxlp" else body  # a part begins with its number
            break
        if length == 1:
            (length,) = struct.unpack_from(">Q", data, position + 8)
        position += max(length, 8)
    return data[position : position + _LONGEST_HEADER]

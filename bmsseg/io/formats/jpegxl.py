"""JPEG XL. The decoder reports no size before it decodes, so the header is read here."""

import struct
from pathlib import Path

import imagecodecs

from bmsseg.io.formats.display import displayed
from bmsseg.io.limits import check_pixels
from bmsseg.io.messages import notice_animation
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.srgb import widen
from bmsseg.io.stored import Stored

_CODESTREAM = b"\xff\x0a"
_ASPECTS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_SIZE_BITS = (9, 13, 18, 30)


class _Bits:
    """The fields of a codestream's header, as ISO/IEC 18181-1 lays them out."""

    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data[:64], "little")

    def take(self, count: int) -> int:
        value, self._rest = self._rest & ((1 << count) - 1), self._rest >> count
        return value

    def one_of(self, *counts: int) -> int:
        """A field whose first two bits say how long it is."""
        return self.take(counts[self.take(2)])

    def size(self) -> tuple[int, int]:
        small = self.take(1)

        def length() -> int:
            return 8 * (self.take(5) + 1) if small else self.one_of(*_SIZE_BITS) + 1

        height, aspect = length(), self.take(3)
        wide, high = _ASPECTS[aspect - 1]
        return height, height * wide // high if aspect else length()

    def animated_and_depth(self) -> tuple[bool, int]:
        """Follows the size."""
        if self.take(1):  # all defaults
            return False, 8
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
        if self.take(1):  # floats
            return animated, 32
        choice = self.take(2)
        return animated, (8, 10, 12)[choice] if choice < 3 else self.take(6) + 1


def open_file(path: Path, options: ReadOptions) -> Stored:
    data = path.read_bytes()
    header = _Bits(_codestream(data)[len(_CODESTREAM) :])
    check_pixels(header.size(), options.max_pixels)
    animated, bits = header.animated_and_depth()
    samples = imagecodecs.jpegxl_decode(data, index=0, numthreads=1)
    if animated:
        notice_animation()
    if samples.dtype.kind == "u" and bits < 8 * samples.itemsize and not options.as_stored:
        samples = widen(samples, bits)
    return displayed(samples, options)


def _codestream(data: bytes) -> bytes:
    """How the codestream begins, in a container or bare."""
    position = 0
    while not data.startswith(_CODESTREAM, position):
        length, name = struct.unpack_from(">I4s", data, position)
        body = position + (16 if length == 1 else 8)
        if name in (b"jxlc", b"jxlp"):
            position = body + 4 * (name == b"jxlp")
            break
        position += max(
            struct.unpack_from(">Q", data, position + 8)[0] if length == 1 else length, 8
        )
    return data[position : position + 128]

"""The eight orientations of EXIF and TIFF."""

import struct

ORIENTATION_TAG = 274
UPRIGHT = 1
_TRANSPOSED = (5, 6, 7, 8)
# After any transposition: the orientations that reverse the rows, and the columns.
_ROWS_REVERSED = (3, 4, 7, 8)
_COLUMNS_REVERSED = (2, 3, 6, 7)
_ENTRY_BYTES = 12


def exif_orientation(exif: bytes | None) -> int:
    """Find the orientation in an EXIF block. Like a viewer, take a damaged block as upright.

    Pillow's parser would cost an import that takes longer than decoding a small photograph.
    """
    block = (exif or b"").removeprefix(b"Exif\0\0")
    order = "<" if block.startswith(b"II") else ">"
    try:
        (directory,) = struct.unpack_from(order + "I", block, 4)
        (entries,) = struct.unpack_from(order + "H", block, directory)
        for entry in range(entries):
            offset = directory + 2 + entry * _ENTRY_BYTES
            tag, _, _, value = struct.unpack_from(order + "HHIH", block, offset)
            if tag == ORIENTATION_TAG:
                return value
    except struct.error:
        pass
    return UPRIGHT


def turn_of(orientation: int) -> tuple[bool, list[int]]:
    """Whether to transpose, and which of the last two axes to reverse after that."""
    reversals = {-2: _ROWS_REVERSED, -1: _COLUMNS_REVERSED}
    return orientation in _TRANSPOSED, [a for a, turns in reversals.items() if orientation in turns]

"""The eight orientations of EXIF and TIFF."""

import struct

import numpy as np

ORIENTATION_TAG = 274
UPRIGHT = 1
TRANSPOSED = (5, 6, 7, 8)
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


def upright(array: np.ndarray, orientation: int, row_axis: int = 0) -> np.ndarray:
    """A view of `array` as a viewer shows it; the columns follow `row_axis`."""
    if orientation in TRANSPOSED:
        array = array.swapaxes(row_axis, row_axis + 1)
    if orientation in _ROWS_REVERSED:
        array = np.flip(array, row_axis)
    if orientation in _COLUMNS_REVERSED:
        array = np.flip(array, row_axis + 1)
    return array

"""How a picture's pixels lie in the file that they came from, where other programs find them.

With a `Picture`'s spacing, transform and CRS, this is all that a writer or a mask needs to know.
"""

import struct
from typing import NamedTuple

import numpy as np

from bmsseg._pickles import pickled_as_data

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


@pickled_as_data
class VoxelSpace(NamedTuple):
    """Where a medical volume lies. Each form maps (column, row, plane) to a patient's RAS space.

    NIfTI has two, and programs differ in which they heed. A code of 0 says that one is not set.
    """

    qform: np.ndarray
    qform_code: int
    sform: np.ndarray
    sform_code: int
    shape: tuple[int, ...] = ()  # columns, rows, planes and perhaps frames

    @property
    def affine(self) -> np.ndarray | None:
        return self.sform if self.sform_code else self.qform if self.qform_code else None


@pickled_as_data
class Place(NamedTuple):
    levels: tuple[tuple[int, int], ...] = ()  # of a pyramid: upright rows and columns, from level 0
    resolution: int = 0  # which of them was read
    orientation: int = UPRIGHT  # of EXIF or TIFF, which was applied to the stored pixels
    # Z or T: where a file with several stack axes holds the frames. z: in a plain stack's slices.
    frame_axis: str = ""
    voxels: VoxelSpace | None = None

    def at_full_size(self, points: np.ndarray) -> np.ndarray:
        """Corners of pixels, as rows of x and y."""
        if not self.resolution:
            return points
        return points * np.divide(self.levels[0], self.levels[self.resolution])[::-1]

    def as_stored(self, points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """At full size and unturned. `shape` ends in the picture's rows and columns."""
        transposed, reversed_axes = turn_of(self.orientation)
        points = points.copy()
        for axis in reversed_axes:
            points[:, -1 - axis] = shape[axis] - points[:, -1 - axis]
        return self.at_full_size(points)[:, :: -1 if transposed else 1]

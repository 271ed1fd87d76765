"""What a look at a few windows tells: whether alpha is alpha, and whether a border is fill."""

from collections.abc import Iterator
from itertools import islice
from math import prod
from typing import Any

import numpy as np

from bmsseg.base.errors import spelled
from bmsseg.base.geometry import Box
from bmsseg.image.picture import USUAL_NODATA
from bmsseg.io.messages import notice
from bmsseg.io.stored import Alpha, Stored

_SIDE, _SMALL = 128, 2**18
_MOST_DECODED = 2**26  # samples, for one window
_CORNER, _MOST_FILLS = 8, 3  # lossy compression leaves a fill a few values
_FEWEST_VALUES = 32  # with fewer, a flat corner is one class among others
# Corners first, as (row, column) in halves of the image.
_PLACES = [(0, 0), (0, 2), (2, 0), (2, 2), (1, 1), (0, 1), (1, 0), (1, 2), (2, 1)]


def settle_alpha(stored: Stored, wanted: str) -> Alpha | None:
    """The alpha that is to be taken as such."""
    alpha = stored.alpha
    if alpha is None or wanted == "band":
        return None
    settled = wanted == "mask" or alpha.trust == "sure" or not _is_cheap_to_sample(stored)
    if settled or _mostly_opaque(stored, alpha):
        return alpha
    tagged = f"band {alpha.sample + 1} is tagged as alpha, but is seldom opaque"
    if alpha.trust == "likely":
        notice(f"{tagged}; if it is data, keep it with {spelled('alpha', 'band')}")
        return alpha
    notice(
        f"{tagged}, so it is kept as data ({spelled('alpha', 'band')}); "
        f"{spelled('alpha', 'mask')} makes it transparency"
    )
    return None


def hint_at_fill(stored: Stored) -> None:
    """For a raster that declares no missing pixels."""
    if not _is_cheap_to_sample(stored):
        return
    windows = _windows(stored)
    seen, fills = list(islice(windows, 4)), set[float]()
    for (row, column), window in zip(_PLACES, seen, strict=False):
        corner = window[:: -1 if row else 1, :: -1 if column else 1][:_CORNER, :_CORNER]
        values, counts = np.unique(corner, return_counts=True)
        if len(values) <= _MOST_FILLS and _is_usual_fill(values[counts.argmax()]):
            fills.update(values.tolist())
    if fills and len(np.unique([*seen, *windows])) >= _FEWEST_VALUES:
        found = [
            float(f"{fill:.9g}") if isinstance(fill, float) else fill for fill in sorted(fills)
        ]
        notice(
            f"a corner is filled with {','.join(f'{value:.9g}' for value in found)}, though no "
            "nodata value is declared; if that is missing data, leave it out with "
            + spelled("nodata", found if found[1:] else found[0])
        )


def _is_cheap_to_sample(stored: Stored) -> bool:
    """A look must not decode all of a large image, whose size has not been checked yet."""
    return prod(stored.chunks or stored.shape) <= _MOST_DECODED


def _is_usual_fill(value: Any) -> bool:
    limits = np.finfo(value.dtype) if value.dtype.kind == "f" else np.iinfo(value.dtype)
    return value.item() in (0, *USUAL_NODATA, limits.min, limits.max)


def _mostly_opaque(stored: Stored, tagged: Alpha) -> bool:
    windows = np.stack(list(_windows(stored)))
    alpha = windows[..., tagged.sample]
    if (highest := alpha.max()) == 0:  # an empty margin, or else an empty channel
        return tagged.trust != "unsure" or len(np.unique(windows)) <= _MOST_FILLS
    if alpha.dtype.kind == "f":  # they copy the integers, or have 1
        full = highest in (1, 255, 65535)
    elif tagged.soft:
        full = highest == np.iinfo(alpha.dtype).max
    else:  # all ones in however many bits are used
        full = not int(highest) & (int(highest) + 1)
    return bool(full and 2 * (alpha == highest).sum() >= (alpha > 0).sum())


def _windows(stored: Stored) -> Iterator[np.ndarray]:
    """Rows × columns × samples of the first plane, at each of the places. S is the last axis."""
    sizes = dict(zip(stored.axes, stored.shape, strict=True))
    height, width = sizes["Y"], sizes["X"]

    def read(rows: slice, columns: slice) -> np.ndarray:
        sides = {"Y": rows, "X": columns, "S": slice(0, sizes.get("S", 1))}
        box: Box = tuple(sides.get(axis, slice(0, 1)) for axis in stored.axes)
        return stored.read(box).values.reshape(rows.stop - rows.start, -1, sizes.get("S", 1))

    small = height * width <= _SMALL
    plane = read(slice(0, height), slice(0, width)) if small else None
    for place in _PLACES:
        rows, columns = (
            slice(start := max(length - _SIDE, 0) * half // 2, min(start + _SIDE, length))
            for half, length in zip(place, (height, width), strict=True)
        )
        yield read(rows, columns) if plane is None else plane[rows, columns]

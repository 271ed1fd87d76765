"""What readers give: an array as its file stores it, and a picture that is read by windows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from bmsseg.base.errors import UnreadableError, first_few, spelled
from bmsseg.base.geometry import Box, shape_of
from bmsseg.base.units import Length
from bmsseg.image.picture import Picture, bare_picture, stacked, stand_in
from bmsseg.image.place import UPRIGHT, VoxelSpace
from bmsseg.io.messages import notice
from bmsseg.io.read_options import ALL

Trust = Literal["sure", "likely", "unsure"]


class SeveralSeriesError(UnreadableError):
    """All were asked for, which only a job can give."""

    names: Sequence[str] = ()


class Samples(NamedTuple):
    values: np.ndarray
    valid: np.ndarray | None = None  # broadcasts against the values
    true: np.ndarray | None = None  # what a table measures, where the values are for display


class Alpha(NamedTuple):
    sample: int  # along the axis S
    # PNG means it. tifffile and GDAL tag any fourth band so, and on a map it is mostly infrared.
    trust: Trust
    soft: bool = True  # whether it blends the colours, or only masks them


@dataclass(frozen=True, eq=False, kw_only=True)
class Stored:
    """`axes` has a letter for each axis, or none at all for a bare array.

    T, Z, Y and X are time and space, C is channels, S a pixel's samples, and P the positions
    that `position` chooses from. A small letter is a guess, and Q is not known at all.
    """

    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Box], Samples]  # holds no open file, and any thread may call it
    chunks: tuple[int, ...] | None = None  # what is decoded together; None if only the whole is
    position: int = 0
    orientation: int = UPRIGHT
    alpha: Alpha | None = None
    nodata: float | None = None
    masked: bool = False  # whether its samples come with `valid`
    lengths: Mapping[str, Length] = field(default_factory=dict)  # of a pixel, by axis
    times: Sequence[float] = ()  # of the frames, in seconds, where they were measured
    band_names: Sequence[str] = ()  # along the axis C, or else along S
    levels: Sequence[tuple[int, ...]] = ()  # of a pyramid: stored rows and columns, from level 0
    voxels: VoxelSpace | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)  # further fields of a `Picture`


def decoded(values: np.ndarray, axes: str, true: np.ndarray | None = None, **fields: Any) -> Stored:
    return undecoded(
        lambda: Samples(values, None, true), axes, values.shape, values.dtype, **fields
    )


def undecoded(
    decode: Callable[[], np.ndarray | Samples],
    axes: str,
    shape: Sequence[int],
    dtype: Any,
    **fields: Any,
) -> Stored:
    """An array that can only be decoded whole, which is put off until it is needed."""
    once = cache(decode)

    def read(box: Box) -> Samples:
        whole = once()
        values, *others = whole if isinstance(whole, Samples) else Samples(whole)
        return Samples(values[box], *(None if part is None else part[box] for part in others))

    return Stored(axes=axes, shape=tuple(shape), dtype=np.dtype(dtype), read=read, **fields)


def with_true_values(stored: Stored, convert: Callable[[np.ndarray, Box], np.ndarray]) -> Stored:
    """`convert` makes them of a window's values."""

    def read(box: Box) -> Samples:
        samples = stored.read(box)
        return samples._replace(true=convert(samples.values, box))

    return replace(stored, read=read)


def gathered(read_one: Callable[[tuple[int, ...]], Samples], outer: Box) -> Samples:
    """The samples at each place of the leading axes, as one array."""
    places = product(*(range(side.start, side.stop) for side in outer))
    parts, lead = list(map(read_one, places)), shape_of(outer)

    def joined(arrays: list[np.ndarray]) -> np.ndarray:
        return stacked(arrays).reshape(*lead, *arrays[0].shape)

    values = joined([part.values for part in parts])
    true = None
    if any(part.true is not None for part in parts):
        true = joined([part.values if part.true is None else part.true for part in parts])
    if all(part.valid is None for part in parts):
        return Samples(values, None, true)
    valid = [np.broadcast_to(True if p.valid is None else p.valid, p.values.shape) for p in parts]
    return Samples(values, joined(valid), true)


def choose_series(names: Sequence[str], wanted: int | str | None, noun: str = "images") -> int:
    """The number of the image that was asked for; or of the first, with a notice of the others."""
    listing = first_few([f"{n}: {name}" if name else n for n, name in enumerate(names)])
    if not names:
        raise UnreadableError("it holds no image")
    if wanted is None:
        if names[1:]:
            notice(
                f"it holds {len(names)} {noun} ({listing}), and the first is used; "
                f"choose with {spelled('series')}"
            )
        return 0
    if isinstance(wanted, str) and wanted in names:
        return list(names).index(wanted)
    if wanted == ALL:
        if not names[1:]:
            return 0
        error = SeveralSeriesError(f"it holds {len(names)} {noun} ({listing}); choose one here")
        error.names = names
        raise error
    if isinstance(wanted, int) and wanted < len(names):
        return wanted
    raise UnreadableError(f"it has no series {wanted!r}; {spelled('series')} takes {listing}")


def choose_position(images: Sequence[tuple[str, int]], wanted: int | str | None) -> tuple[int, int]:
    """Of images, each with a name and a number of positions: which image, and which position."""
    choices = [(index, at) for index, (_, count) in enumerate(images) for at in range(count)]
    names = [
        images[index][0] if images[index][1] == 1 else f"{images[index][0]} position {at}".strip()
        for index, at in choices
    ]
    return choices[choose_series(names, wanted)]


def check_resolution(wanted: int, levels: int) -> None:
    if wanted >= levels:
        offer = f"0 to {levels - 1}, from full size to smallest" if levels > 1 else "only 0"
        raise UnreadableError(
            f"it has no resolution {wanted}; {spelled('resolution')} takes {offer}"
        )


class LazyPicture(NamedTuple):
    header: Picture  # its pixels have the right shape and type, but no values
    read: Callable[[Box], Picture]  # takes a slice for each axis of the pixels; light to pickle
    chunks: tuple[int, ...] | None  # what is decoded together; None if only the whole is

    def load(self) -> Picture:
        return self.read(tuple(slice(0, length) for length in self.header.pixels.shape))


def lazy_array(array: Any) -> LazyPicture:
    """Any array that is read by slicing, such as Zarr's."""
    chunks = getattr(array, "chunks", None) or (1,) * len(array.shape)
    header = bare_picture(stand_in(array.shape, array.dtype))
    return LazyPicture(header, partial(_sliced, array), tuple(chunks))


def _sliced(array: Any, box: Box) -> Picture:
    return bare_picture(np.asanyarray(array[box]))

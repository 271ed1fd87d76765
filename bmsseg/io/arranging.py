"""From a file's own order to a `Picture`'s: the steps that all formats share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import prod
from operator import and_
from typing import Any

import numpy as np

from bmsseg.base.errors import UnreadableError, spelled
from bmsseg.base.geometry import Box, shape_of
from bmsseg.base.units import in_one_unit, in_seconds
from bmsseg.image.picture import MOST_BANDS, Picture, masks_of, stand_in
from bmsseg.image.place import UPRIGHT, Place, VoxelSpace, turn_of
from bmsseg.io.ambiguity import hint_at_fill, settle_alpha
from bmsseg.io.messages import notice, printable
from bmsseg.io.nodata import missing_values, nodata_as
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Stored, with_true_values

_EXACT, _EVEN = 1e-6, 0.25  # by what share the time between frames may differ from its mean

_FEW = 4  # so short an axis is more likely channels than anything else
_MEANINGS = {"T": "time", "Z": "depth", "C": "bands"}


class Arrangement:
    """Reads any window of a stored array as ([frames,] [planes,] rows, columns[, bands])."""

    def __init__(self, stored: Stored, options: ReadOptions) -> None:
        self._stored = stored
        letters, named = _settle_axes(stored.axes, stored.shape, options)
        transposed, self._reversed = turn_of(stored.orientation)
        order = "TZXY" if transposed else "TZYX"
        self._outer = [letters.index(letter) for letter in order if letter in letters]
        self._bands = [i for kind in "CS" for i, letter in enumerate(letters) if letter == kind]
        self._alpha = settle_alpha(stored, options.alpha) if "S" in letters else None
        self._nodata = _nodata_values(stored, options)
        declared = self._nodata or self._alpha or stored.masked
        if stored.metadata.get("geotags") and not (declared or options.as_stored):
            hint_at_fill(stored)

        count = prod(stored.shape[i] - bool(self._alpha and letters[i] == "S") for i in self._bands)
        shape = tuple(stored.shape[i] for i in self._outer) + ((count,) if count > 1 else ())
        # A file's lengths hold for the axes that are what the file says, or may be anything.
        lengths = {
            letters[i]: stored.lengths.get(letters[i])
            for i in self._outer
            if not named or letters[i] == stored.axes[i]
        }
        if options.project and "Z" in lengths:  # whose distance then does not matter
            lengths["Z"] = lengths.get("X")
        spacing, unit = in_one_unit([lengths.get(a) for a in order if a != "T" and a in letters])
        fields: dict[str, Any] = {"spacing": spacing, "unit": unit} | _metadata(stored, count)
        if "scale" in stored.metadata and "scale" not in fields:  # its bands are frames or planes
            self._stored = _with_scale_applied(stored)
        if "T" in lengths:
            fields |= _timing(in_seconds(lengths["T"]), stored.times, shape[0])
        self.header = Picture(
            pixels=stand_in(shape, stored.dtype.newbyteorder("=")),
            channel_axis=-1 if count > 1 else None,
            time_axis=0 if "T" in letters else None,
            nodata=stored.nodata if options.nodata is None else options.nodata[0],
            band_names=self._band_names(count),
            place=Place(
                tuple((s[1], s[0]) if transposed else (s[0], s[1]) for s in stored.levels),
                options.resolution,
                stored.orientation if transposed or self._reversed else UPRIGHT,
                _frame_axis(stored, letters),
                self._voxel_space(),
            ),
            **fields,
        )
        chunks = stored.chunks and (*(stored.chunks[i] for i in self._outer), count)
        self.chunks = chunks and chunks[: len(shape)]

    def read(self, box: Box) -> Picture:
        """`box` has a slice for each axis of the header's pixels."""
        samples = self._stored.read(self._stored_box(box))
        sizes = shape_of(box[: len(self._outer)])
        bands, masks, opacity = self._upright(samples.values, sizes), [], None
        if samples.valid is not None:
            valid = np.broadcast_to(samples.valid, samples.values.shape)
            masks.append(self._without_alpha(self._upright(valid, sizes)))
        if self._alpha:
            alpha = self._by_channel(bands)[..., self._alpha.sample].max(-1)
            bands, shown = self._without_alpha(bands), alpha > 0
            masks.append(shown[..., None])
            if self._alpha.soft and (shown & (alpha < np.iinfo(alpha.dtype).max)).any():
                opacity = alpha
        if self._nodata:
            masks.append(~missing_values(bands, self._nodata))
        wanted, true = np.s_[..., 0 if self.header.channel_axis is None else box[-1]], None
        if samples.true is not None:
            true = self._without_alpha(self._upright(samples.true, sizes))[wanted]
        return replace(
            self.header,
            pixels=np.require(bands[wanted], self.header.pixels.dtype, ["C", "W", "E"]),
            true_values=true,
            opacity=opacity,
            **(masks_of(reduce(and_, masks)) if masks else {}),
        )

    def _by_channel(self, bands: np.ndarray) -> np.ndarray:
        return bands.reshape(*bands.shape[:-1], -1, self._stored.shape[self._bands[-1]])

    def _without_alpha(self, bands: np.ndarray) -> np.ndarray:
        if not self._alpha:
            return bands
        colours = np.delete(self._by_channel(bands), self._alpha.sample, -1)
        return colours.reshape(*bands.shape[:-1], -1)

    def _band_names(self, count: int) -> tuple[str, ...] | None:
        """None where the axes that were named are no longer the bands."""
        stored = self._stored
        names = [printable(str(name).strip()) for name in stored.band_names]
        if self._alpha and len(names) == count + 1:
            del names[self._alpha.sample]
        others = any(stored.axes[i : i + 1] in ("T", "Z") for i in self._bands)
        return tuple(names) if any(names) and len(names) == count and not others else None

    def _stored_box(self, box: Box) -> Box:
        axes, shape = self._stored.axes, self._stored.shape
        sides = [slice(0, length) for length in shape]
        positions = [i for i, axis in enumerate(axes) if axis == "P"]
        if positions:
            place = np.unravel_index(self._stored.position, [shape[i] for i in positions])
            for axis, at in zip(positions, place, strict=True):
                sides[axis] = slice(int(at), int(at) + 1)
        for axis, side in zip(self._outer, box, strict=False):
            sides[axis] = side
        for axis in (self._outer[side] for side in self._reversed):
            sides[axis] = slice(shape[axis] - sides[axis].stop, shape[axis] - sides[axis].start)
        return tuple(sides)

    def _upright(self, values: np.ndarray, sizes: tuple[int, ...]) -> np.ndarray:
        kept = [*self._outer, *self._bands]
        turned = np.moveaxis(values, kept, range(len(kept))).reshape(*sizes, -1)
        return np.flip(turned, tuple(side - 1 for side in self._reversed))

    def _voxel_space(self) -> VoxelSpace | None:
        stored = self._stored
        if stored.voxels is None:
            return None
        sizes = dict(zip(stored.axes.upper(), stored.shape, strict=True))
        own = [stored.axes.upper().index(a) for a in "TZYX" if sizes.get(a, 1) > 1 or a in "YX"]
        if own != self._outer:
            notice("with these axes the labels no longer cover its voxels, so they get no NIfTI")
            return None
        shape = [sizes.get(axis, 1) for axis in "XYZT"]
        return stored.voxels._replace(shape=tuple(shape[: 3 + (shape[3] > 1)]))


def _frame_axis(stored: Stored, letters: str) -> str:
    stack = [
        a for a, length in zip(stored.axes, stored.shape, strict=False) if a in "TZC" and length > 1
    ]
    own = stored.axes[letters.index("T")] if "T" in letters and stack else ""
    if stack == [own]:
        return "z" if own == "Z" else ""
    return own if own in stack else ""


def _timing(interval: float | None, times: Sequence[float], count: int) -> dict[str, Any]:
    """Measured times overrule the interval that was asked for."""
    steps = np.diff(times)
    if len(times) != count or not (steps > 0).all() or not np.isfinite(steps).all():
        return {"interval": interval}
    mean = float(steps.mean())
    jitter = np.abs(steps / mean - 1).max()
    return {
        "interval": mean if jitter <= _EVEN else None,
        "times": None if jitter < _EXACT else tuple(float(time - times[0]) for time in times),
    }


def _nodata_values(stored: Stored, options: ReadOptions) -> tuple[Any, ...]:
    dtype = stored.dtype.newbyteorder("=")
    values = {value: nodata_as(value, dtype) for value in options.nodata or [stored.nodata]}
    for value in options.nodata or ():
        if values[value] is None:
            notice(f"{spelled('nodata')} {value:g} masks nothing, as its values are {dtype}")
    return tuple(value for value in values.values() if value is not None)


def _with_scale_applied(stored: Stored) -> Stored:
    """From the scale and offset of each entry of its last axis."""
    scale, offset = (np.array(stored.metadata[name]) for name in ("scale", "offset"))
    return with_true_values(stored, lambda values, box: values * scale[box[-1]] + offset[box[-1]])


def _metadata(stored: Stored, n_bands: int) -> dict[str, Any]:
    metadata = dict(stored.metadata)
    if "scale" not in metadata:
        return metadata
    pairs = list(zip(metadata.pop("scale"), metadata.pop("offset"), strict=True))
    if stored.alpha and len(pairs) == n_bands + 1:
        del pairs[stored.alpha.sample]
    pairs = pairs[:1] * n_bands if len(set(pairs)) == 1 else pairs
    if len(pairs) != n_bands:
        return metadata
    return metadata | dict(zip(("scale", "offset"), zip(*pairs, strict=True), strict=True))


def _settle_axes(axes: str, shape: Sequence[int], options: ReadOptions) -> tuple[str, bool]:
    """A capital for each axis, or "-" where it is dropped; and whether the file had named them.

    Axes of length 1 are dropped, but for Y and X, and so are positions.
    """
    named, wanted = axes.isupper() and "Q" not in axes, options.axes
    axes = axes or "Q" * len(shape)
    plane = [i for i, axis in enumerate(axes) if axis in "YX"]
    kept = [i for i, n in enumerate(shape) if i in plane or (n > 1 and axes[i] != "P")]
    if not plane and (len(kept) < 2 or (wanted and len(wanted) == len(shape))):
        kept = list(range(len(shape)))
    own, lengths = "".join(axes[i] for i in kept), tuple(shape[i] for i in kept)
    if wanted:
        letters = _as_wanted(own, lengths, wanted, named)
    else:
        letters = _guessed(own, lengths, options)
        shown, key = letters.replace("S", "C"), "where T is time, Z depth and C bands"
        if not (options.guess_depth or options.likely_timed or options.project) and any(
            was == "Q" and now in "TZ" for was, now in zip(own, letters, strict=True)
        ):
            raise UnreadableError(
                f"it does not say whether its shape {lengths} holds planes or frames; say so, as "
                f"with {spelled('axes', shown)}, {key}"
            )
        if not options.as_stored and letters != own and (plane or len(lengths) > 2):
            taken = ", ".join(f"{a} is {_MEANINGS[a]}" for a in _MEANINGS if a in letters)
            notice(
                f"it does not say what all its axes are, so the shape {lengths} is taken as "
                f"{shown} ({taken}); if not, say so with {spelled('axes')}, {key}"
            )
    by_axis = dict(zip(kept, letters, strict=True))
    return "".join(by_axis.get(i, "-") for i in range(len(shape))), named


def _guessed(axes: str, shape: tuple[int, ...], options: ReadOptions) -> str:
    if "Y" not in axes:  # a bare array is read as `segment` would, unless a stack is expected
        if not (options.likely_timed or options.project):
            return {2: "YX", 3: "YXC", 4: "ZYXC"}[len(axes)]
        axes = axes[:-2] + "YX"
    # tifffile stores any array as pages of its last two axes, even if the last one is bands.
    if axes.endswith("QYX") and shape[-1] <= MOST_BANDS and shape[-1] * 2 <= min(shape[-3:-1]):
        axes = axes[:-3] + "YXC"
    letters, unknown = list(axes.upper()), [i for i, axis in enumerate(axes) if axis == "Q"]
    if unknown[1:] and not {"C", "S"} & set(letters):
        shortest = min(unknown[::-1], key=shape.__getitem__)
        if shape[shortest] <= _FEW or len(unknown) > 2:
            letters[shortest] = "C"
            unknown.remove(shortest)
    order = "TZ" if options.likely_timed and len(unknown) == 1 else "ZT"
    for axis in reversed(unknown):
        letters[axis] = next((letter for letter in order if letter not in letters), "C")
    return "".join(letters)


def _as_wanted(axes: str, shape: tuple[int, ...], wanted: str, named: bool) -> str:
    """The user may leave out the bands that the file has named, and name bands that it lacks."""
    bands = [i for i, axis in enumerate(axes) if axis in "CS"]
    if len(wanted) > len(axes):
        wanted = wanted.replace("C", "").replace("S", "")
    spared = next((s for s in ([], bands[-1:], bands) if len(axes) - len(s) == len(wanted)), None)
    if spared is None:
        raise UnreadableError(
            f"{spelled('axes', wanted)} names {len(wanted)} axes, but its shape is {shape}"
            + (f", as {axes.replace('S', 'C')}" if named else "")
        )
    free = [i for i in range(len(axes)) if i not in spared]
    if named:  # rows and columns stay; XYZT is the same order from its other end
        wanted = wanted[::-1] if wanted.index("X") < wanted.index("Y") else wanted
        free = [i for i in free if axes[i] not in "YX"]
        wanted = wanted.replace("Y", "").replace("X", "")
    letters = list(axes)
    for axis, letter in zip(free, wanted, strict=True):
        letters[axis] = ("S" if axes[axis] == "S" else "C") if letter in "CS" else letter
    return "".join(letters)

"""Move the samples of borders to where the image's edges lie within their pixels.

In a line of pixels across an anti-aliased edge, the shares of one side's colour add up to the
length of the line on that side, whatever the edge's slope and wherever the labels change.
"""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import Columns, usual_bands
from bmsseg.image.frame import Frame
from bmsseg.vector.borders import EXACT, FIXED, UNUSED, Borders

_DEPTH = 3  # pixels on each side: labels may be one off, and a slanted edge mixes two
_BREADTH = 2  # pixels along the border, where a thin stroke may have its pure colour
_CLEAN = 0.18  # a line that misses the pure colours by more of their contrast is not exact
_LEAST_SHIFT = 0.2  # pixels; a smaller shift may be noise on a hard edge
_MOST_UNCLEAR = 0.15  # of an exact border's samples; corners and thin strokes have some
_LEAST_MIXED = 0.25  # shifted samples for each turn of a border that is anti-aliased
_MOST_SHIFT = 0.5  # pixels, for a rough sample; a larger shift is likely to come from texture


class Scene(NamedTuple):
    """A labelled plane. Both arrays are rows × columns, and `pixels` has bands after them."""

    labels: np.ndarray
    pixels: np.ndarray  # float; NaN where nothing is known


class _Side(NamedTuple):
    """The pixels on one side of a sample: the nearest, and the step away from the sample."""

    y: int
    x: int
    dy: int
    dx: int


class _Edges(NamedTuple):
    """What the line of pixels through each sample says."""

    shifts: np.ndarray  # from the sample to the edge
    clean: np.ndarray  # it reaches the pure colour on both sides
    outer: np.ndarray  # one side is background, whose colour may be a guess


def scene_of(frame: Frame, labels: np.ndarray) -> Scene:
    bands = frame.chosen_bands()[0]
    pixels = bands.astype(np.float32 if np.can_cast(bands.dtype, np.float32) else np.float64, "C")
    # Partly transparent pixels were blended with white, so that is what they fade to.
    white = np.iinfo(bands.dtype).max if bands.dtype.kind == "u" else np.nan
    if frame.opacity is not None and bands.dtype.kind == "u":  # a white subject has an edge too
        pixels = np.dstack([pixels, white - frame.opacity[0] * pixels.dtype.type(white / 255)])
    if frame.mask is not None:
        pixels[~frame.mask[0]] = white
    return Scene(labels, pixels)


def onto_edges(borders: Borders, scene: Scene) -> Borders:
    """Samples become exact in borders that are clean and anti-aliased, and stay rough elsewhere."""
    places, kinds = borders.places, borders.kinds
    edges = _Edges(np.zeros_like(places), *np.zeros((2, len(places)), np.bool_))
    pixels = scene.pixels.reshape(scene.labels.size, -1)
    _measure_edges(scene.labels, pixels, usual_bands(pixels.shape[1]), borders, edges)
    # The steps and corners of the staircase say nothing that clean samples around them do not.
    ends = np.zeros(len(places), np.bool_)
    ends[borders.first_samples[:-1]] = ends[borders.first_samples[1:] - 1] = ~borders.loops
    before, after = borders.beside(edges.clean | ends)
    bridged = (before | borders.beside(before)[0]) & (after | borders.beside(after)[1])
    spare = bridged | (kinds == FIXED)
    unclear = borders.tally(~(edges.clean | spare)) / np.diff(borders.first_samples)
    clear = borders.per_sample(unclear <= _MOST_UNCLEAR)
    exact = clear & borders.per_sample(_anti_aliased(borders, edges))
    kinds = np.where(exact & spare & ~ends, UNUSED, kinds)
    kinds[exact & edges.clean] = EXACT
    hard = clear & ~exact
    shifts = np.where(kinds == EXACT, edges.shifts, _rough_shifts(borders, edges) * ~hard)
    return borders._replace(places=places + shifts, kinds=kinds).used()


def _rough_shifts(borders: Borders, edges: _Edges) -> np.ndarray:
    """Limited and averaged along the border, since texture disturbs them."""
    shifts = edges.shifts / np.maximum(abs(edges.shifts) / _MOST_SHIFT, 1) * ~edges.outer
    before, after = borders.beside(shifts)
    return (before + 2 * shifts + after) / 4 * (borders.kinds != FIXED)


def _anti_aliased(borders: Borders, edges: _Edges) -> np.ndarray:
    """For each border. A side that lies along the pixels' edges mixes none, but it has no turns."""
    before, _ = borders.beside(borders.places)
    step = borders.places - before
    turns = borders.tally((step.real != 0) & (step.imag != 0))
    turns += borders.tally(borders.kinds == FIXED)
    return borders.tally(edges.clean & (abs(edges.shifts) > _LEAST_SHIFT)) > _LEAST_MIXED * turns


@compiled
def _measure_edges(
    labels: np.ndarray, pixels: np.ndarray, bands: Columns, borders: Borders, out: _Edges
) -> None:
    """`pixels` has a row for each. Pixels are named by these rows."""
    height, width = labels.shape
    for i, place in enumerate(borders.places):
        y, x = int(place.imag), int(place.real)
        dy = int(x != place.real)
        one, other = _Side(y, x, dy, 1 - dy), _Side(y - dy, x + dy - 1, -dy, dy - 1)
        if borders.kinds[i] == FIXED or min(other.y, other.x) < 0 or y >= height or x >= width:
            continue
        own = _purest(labels, pixels, bands, one, np.uint64(other.y * width + other.x))
        opposite = _purest(labels, pixels, bands, other, np.uint64(y * width + x))
        ahead, missed_ahead = _foreign_length(labels, pixels, bands, one, own, opposite)
        behind, missed_behind = _foreign_length(labels, pixels, bands, other, opposite, own)
        if np.isfinite(ahead - behind):
            out.shifts[i] = complex(1 - dy, dy) * (ahead - behind)
            out.clean[i] = missed_ahead + missed_behind < _CLEAN
            out.outer[i] = labels[y, x] == 0 or labels[other.y, other.x] == 0


@inlined
def _purest(
    labels: np.ndarray, pixels: np.ndarray, bands: Columns, side: _Side, opposite: np.uint64
) -> np.uint64:
    """The pixel of a side's label nearby that differs most from the `opposite` one."""
    purest, label = _beyond(labels, side, 0, 0)
    most = 0.0
    for along in range(-_BREADTH, _BREADTH + 1):
        for depth in range(_DEPTH + 1):
            pixel, found = _beyond(labels, side, depth, along)
            distance = _product(pixels, bands, opposite, pixel, pixel) * (found == label)
            purest += (pixel - purest) * np.uint64(distance > most)
            most = max(most, distance)
    return purest


@inlined
def _foreign_length(
    labels: np.ndarray,
    pixels: np.ndarray,
    bands: Columns,
    side: _Side,
    own: np.uint64,
    opposite: np.uint64,
) -> tuple[float, float]:
    """The sum of the opposite colour's shares as far as they fall, and the least of them."""
    (nearest, label), contrast = (
        _beyond(labels, side, 0, 0),
        _product(pixels, bands, own, opposite, opposite),
    )
    total = least = _product(pixels, bands, own, opposite, nearest) / contrast
    for depth in range(1, _DEPTH):
        pixel, found = _beyond(labels, side, depth, 0)
        share = _product(pixels, bands, own, opposite, pixel) / contrast
        if not (found == label) & (share < least):
            break
        total, least = total + share, share
    return total, abs(least)


@inlined
def _beyond(labels: np.ndarray, side: _Side, depth: int, along: int) -> tuple[np.uint64, int]:
    """A pixel near a side's first, and its label. Outside the image, that is the nearest within."""
    y = np.uint64(min(max(side.y + depth * side.dy + along * side.dx, 0), labels.shape[0] - 1))
    x = np.uint64(min(max(side.x + depth * side.dx - along * side.dy, 0), labels.shape[1] - 1))
    return y * np.uint64(labels.shape[1]) + x, labels[y, x]


@inlined
def _product(
    pixels: np.ndarray, bands: Columns, origin: np.uint64, one: np.uint64, other: np.uint64
) -> float:
    """The dot product of two pixels' colours, both taken from that of `origin`."""
    total = 0.0
    for band in range(len(bands)):
        zero = float(pixels[origin, band])
        total += (pixels[one, band] - zero) * (pixels[other, band] - zero)
    return total

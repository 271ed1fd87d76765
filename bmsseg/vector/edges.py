"""Move the samples of borders to where the image's edges lie within their pixels.

In a line of pixels across an anti-aliased edge, the shares of one side's colour add up to the
length of the line on that side, whatever the edge's slope and wherever the labels change.
"""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.inputs.frame import Frame
from bmsseg.vector.borders import EXACT, FIXED, ROUGH, UNUSED, Borders

_DEPTH = 3  # pixels on each side: labels may be one off, and a slanted edge mixes two
_BREADTH = 2  # pixels along the border, where a thin stroke may have its pure colour
_CLEAN = 0.25  # a line that misses the pure colours by more of their contrast is not exact
_MIXED = 0.1  # a smaller share of the other side's colour may be noise on a hard edge
_LEAST_CLEAN = 0.5  # the share of clean samples from which a border counts as drawn
_LEAST_MIXED = 0.25  # mixed samples for each turn of its staircase, if it is anti-aliased
_MOST_SHIFT = 1.25  # pixels


class Scene(NamedTuple):
    """A labelled plane. Both arrays are rows × columns, and `pixels` has bands after them."""

    labels: np.ndarray
    pixels: np.ndarray  # float; NaN where nothing is known


class _Side(NamedTuple):
    """The pixels on one side of a sample. Places are x + iy."""

    nearest: complex
    outward: complex


def scene_of(frame: Frame, labels: np.ndarray) -> Scene:
    bands = frame.chosen_bands()[0]
    pixels = bands.astype(np.float32 if np.can_cast(bands.dtype, np.float32) else np.float64, "C")
    if frame.mask is not None:
        # Partly transparent pixels were blended with white, so that is what they fade to.
        pixels[~frame.mask[0]] = np.iinfo(bands.dtype).max if bands.dtype.kind == "u" else np.nan
    return Scene(labels, pixels)


def onto_edges(borders: Borders, scene: Scene) -> Borders:
    """Samples become exact in borders that are clean and anti-aliased, and stay rough elsewhere."""
    places, kinds = borders.places, borders.kinds
    shifts, (misses, mixed) = np.zeros_like(places), np.zeros((2, len(places)))
    misses[:] = np.inf
    _measure_edges(scene, places, kinds, shifts, misses, mixed)
    clean = misses < _CLEAN
    before, _ = borders.beside(places)
    turns = borders.count((before.real != places.real) & (before.imag != places.imag))
    drawn = borders.count(clean) >= _LEAST_CLEAN * borders.count(kinds == ROUGH)
    soft = borders.count(clean & (mixed > _MIXED)) > _LEAST_MIXED * turns
    exact = borders.spread(drawn & soft)
    ends = np.zeros_like(clean)
    ends[borders.first_samples[:-1]] = ends[borders.first_samples[1:] - 1] = ~borders.loops
    # The steps and corners of the staircase say nothing that exact samples near them do not.
    before, after = borders.beside(clean)
    bridged = (before | borders.beside(before)[0]) & (after | borders.beside(after)[1])
    spare = (bridged | (kinds == FIXED)) & ~ends
    kinds = np.select([exact & clean, exact & spare], [np.uint8(EXACT), np.uint8(UNUSED)], kinds)
    return borders._replace(places=places + shifts, kinds=kinds).used()


@compiled
def _measure_edges(
    scene: Scene,
    places: np.ndarray,
    kinds: np.ndarray,
    shifts: np.ndarray,
    misses: np.ndarray,
    mixed: np.ndarray,
) -> None:
    for i, place in enumerate(places):
        across = 1j if place.real % 1 else 1 + 0j
        one, other = _Side(place + across / 2, across), _Side(place - across / 2, -across)
        if kinds[i] == FIXED or not (_inside(scene, one.nearest) and _inside(scene, other.nearest)):
            continue
        own, opposite = _purest(scene, one, other.nearest), _purest(scene, other, one.nearest)
        ahead, missed_ahead = _foreign_length(scene, one, own, opposite)
        behind, missed_behind = _foreign_length(scene, other, opposite, own)
        if abs(ahead - behind) <= _MOST_SHIFT:  # which fails for NaN
            shifts[i] = across * (ahead - behind)
            misses[i], mixed[i] = missed_ahead + missed_behind, max(ahead, behind)


@inlined
def _purest(scene: Scene, side: _Side, opposite: complex) -> complex:
    """The pixel of a side's label nearby that differs most from the `opposite` one."""
    purest, most = side.nearest, 0.0
    for along in range(-_BREADTH, _BREADTH + 1):
        for depth in range(_DEPTH + 1):
            pixel = side.nearest + side.outward * complex(depth, along)
            if _same_label(scene, pixel, side.nearest):
                distance = _product(scene, opposite, pixel, pixel)
                if distance > most:
                    purest, most = pixel, distance
    return purest


@inlined
def _foreign_length(
    scene: Scene, side: _Side, own: complex, opposite: complex
) -> tuple[float, float]:
    """The sum of the opposite colour's shares as far as they fall, and the least of them."""
    contrast = _product(scene, own, opposite, opposite)
    total = least = _product(scene, own, opposite, side.nearest) / contrast
    for depth in range(1, _DEPTH):
        pixel = side.nearest + side.outward * depth
        if not _same_label(scene, pixel, side.nearest):
            break
        share = _product(scene, own, opposite, pixel) / contrast
        if not share < least:
            break
        total, least = total + share, share
    return total, abs(least)


@inlined
def _product(scene: Scene, origin: complex, one: complex, other: complex) -> float:
    """The dot product of two pixels' colours, both taken from that of `origin`."""
    total = 0.0
    for band in range(scene.pixels.shape[2]):
        zero = float(scene.pixels[int(origin.imag), int(origin.real), band])
        first = scene.pixels[int(one.imag), int(one.real), band] - zero
        total += first * (scene.pixels[int(other.imag), int(other.real), band] - zero)
    return total


@inlined
def _inside(scene: Scene, pixel: complex) -> bool:
    return bool(0 < pixel.imag < scene.labels.shape[0] and 0 < pixel.real < scene.labels.shape[1])


@inlined
def _same_label(scene: Scene, pixel: complex, other: complex) -> bool:
    label = scene.labels[int(other.imag), int(other.real)]
    return _inside(scene, pixel) and scene.labels[int(pixel.imag), int(pixel.real)] == label

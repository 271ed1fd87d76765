"""Move the samples of borders to where the image's edges lie within their pixels.

In a line of pixels across an anti-aliased edge, the shares of one side's colour add up to the
length of the line on that side, whatever the edge's slope and wherever the labels change.
"""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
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
    """The pixels on one side of a sample. Places are x + iy."""

    nearest: complex
    outward: complex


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
    _measure_edges(scene, borders, edges)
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
def _measure_edges(scene: Scene, borders: Borders, out: _Edges) -> None:
    for i, place in enumerate(borders.places):
        across = 1j if place.real % 1 else 1 + 0j
        one, other = _Side(place + across / 2, across), _Side(place - across / 2, -across)
        inside = _inside(scene, one.nearest) and _inside(scene, other.nearest)
        if borders.kinds[i] == FIXED or not inside:
            continue
        own, opposite = _purest(scene, one, other.nearest), _purest(scene, other, one.nearest)
        ahead, missed_ahead = _foreign_length(scene, one, own, opposite)
        behind, missed_behind = _foreign_length(scene, other, opposite, own)
        if np.isfinite(ahead - behind):
            out.shifts[i] = across * (ahead - behind)
            out.clean[i] = missed_ahead + missed_behind < _CLEAN
            out.outer[i] = _label(scene, one.nearest) == 0 or _label(scene, other.nearest) == 0


@inlined
def _purest(scene: Scene, side: _Side, opposite: complex) -> complex:
    """The pixel of a side's label nearby that differs most from the `opposite` one."""
    purest, most = side.nearest, 0.0
    for along in range(-_BREADTH, _BREADTH + 1):
        for depth in range(_DEPTH + 1):
            pixel = side.nearest + side.outward * complex(depth, along)
            if _label(scene, pixel) == _label(scene, side.nearest):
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
        if _label(scene, pixel) != _label(scene, side.nearest):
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
def _label(scene: Scene, pixel: complex) -> int:
    return scene.labels[int(pixel.imag), int(pixel.real)] if _inside(scene, pixel) else -1

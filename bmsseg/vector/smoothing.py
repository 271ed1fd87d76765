"""Replace the staircases of outlines by few quadratic curves, which neighbours share.

For formats without curves, a border follows them in straight pieces, but still passes between the
centres of the two pixels at each of its edges. So no two borders can cross, whichever of them are
smoothed together, and filling the polygons gives the labels back.
"""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.compiled.lanes import (
    EIGHT_STEPS,
    Vector,
    add_across,
    bits_of,
    eight_zeros,
    load_eight,
    sqrt,
    store,
    where,
)
from bmsseg.vector.borders import EXACT, FIXED, ROUGH, Borders, find_borders
from bmsseg.vector.corners import move_junctions, with_corners
from bmsseg.vector.edges import Scene, onto_edges
from bmsseg.vector.tracing import Outlines

STEPS_A_PIXEL = 4  # curves are given in whole numbers of these
_ROUGH_TOLERANCE = 0.55  # pixels; the sides of a line one pixel wide would meet at much more
_EXACT_TOLERANCE = 0.18  # pixels; rounding to whole steps may move a point almost that far
_MOST_BULGE = 0.6  # of the control point, in chords; a parabola then no longer resembles an arc
_MOST_BEND = 1.2  # bulge × √chord; long arcs must be flatter, or their joins would show
_LEANS = 0.5, 0.25, 0.75  # where along its chord a control point may lie
_STRAIGHT = 0.17  # pixels; a smaller bow may come from rounding the ends, and becomes a line
_PATIENCE = 8  # a curve may fit though a shorter one does not, so try up to this many times as far
_SWEEPS = 2  # over all knots, since moving one frees its neighbours
_NO_CONTROL = -(2**31)  # of a straight line, whose end depends on the way along it
_FIRST_SLIDE = 8  # samples that a knot is moved at first, in search of a better place

# For polygons:
_MOST_SHIFT = 29 / 64  # pixels, from an edge towards a centre
_POINT_STEPS = 64  # a pixel; points are rounded to these, which floats hold exactly
_PIECE_TOLERANCE = 0.08  # pixels, by which a straight piece may miss the curve
_NUDGE = 0.001  # along a chord, to find the curve's slope
_LONGEST = 128  # samples that one piece may span; it bounds the search


class Curves(NamedTuple):
    """Each row is a control point and an end. A ring starts at the end of its last row.

    A straight line has its end for its control point.
    """

    rows: np.ndarray
    first_rows: np.ndarray  # of each ring, and one past the last


class _Path(NamedTuple):
    """One border from end to end, and a buffer for the samples at which its curves meet."""

    places: np.ndarray
    kinds: np.ndarray
    vectors: np.ndarray  # rows in float32, of the place from the first sample's, and of its weight
    knots: np.ndarray


_X, _Y, _WEIGHT = range(3)


class _Fit(NamedTuple):
    control: complex  # the end, for a straight line
    error: float  # the sum of the samples' squares, in tolerances
    fits: bool  # all are within their tolerance


def smooth(outlines: Outlines, shape: tuple[int, ...], scene: Scene | None = None) -> Curves:
    """With a scene, whose regions must all be given, curves follow its edges within pixels."""
    borders, rings = find_borders(outlines, shape)
    if scene is not None:
        borders = Borders.joined(borders.in_strips(lambda b: with_corners(onto_edges(b, scene))))
        move_junctions(borders, np.bincount(rings.borders), shape)
    points, firsts = rings.along(borders.in_strips(_curves_of))
    controls, ends = points[::2], points[1::2]
    np.copyto(controls, ends, where=controls == _NO_CONTROL)
    return Curves(points.reshape(-1, 4), firsts // 2)


def _curves_of(borders: Borders) -> tuple[np.ndarray, np.ndarray]:
    """Each border's start, and the control point and end of each curve; and how many these are."""
    borders, path = _eased(borders.used())
    points = np.empty((2 * len(borders.places) + len(borders.loops), 2), np.int32)
    counts = np.empty(len(borders.loops), np.int64)
    return points[: _fit_borders(borders, path, points, counts)].copy(), counts


def _eased(borders: Borders) -> tuple[Borders, _Path]:
    """With the worst of the staircase averaged away, and with a buffer for any one of them."""
    before, after = borders.beside(borders.places)
    eased = (before + 2 * borders.places + after) * 0.25
    size = np.diff(borders.first_samples).max(initial=0) + 1
    vectors, knots = np.zeros((3, size + 8), np.float32), np.empty(size, np.int64)
    path = _Path(np.empty(size, np.complex128), np.empty(size, np.uint8), vectors, knots)
    return borders._replace(places=np.where(borders.kinds == ROUGH, eased, borders.places)), path


@compiled
def _fit_borders(borders: Borders, path: _Path, out: np.ndarray, counts: np.ndarray) -> int:
    count = 0
    for border in range(len(counts)):
        counts[border] = 2 * _choose_knots(path, _load(borders, border, path)) + 1
        for i in range(counts[border]):
            first, last = path.knots[i // 2], path.knots[(i + 1) // 2]
            end = _rounded(path.places[last])
            steps = (_fit(path, first, last).control if i % 2 else end) * STEPS_A_PIXEL
            if i % 2 and steps == end * STEPS_A_PIXEL:
                steps = complex(_NO_CONTROL, _NO_CONTROL)
            out[count, 0], out[count, 1], count = steps.real, steps.imag, count + 1
    return count


@inlined
def _best_known(kinds: np.ndarray) -> int:
    first = 0
    for i in range(len(kinds)):
        if kinds[i] > kinds[first]:
            first = i
    return first


@inlined
def _load(borders: Borders, border: int, path: _Path) -> int:
    """Gives the last index. A loop starts and ends at the first of its best-known samples."""
    start, stop = borders.first_samples[border], borders.first_samples[border + 1]
    count, first = stop - start, _best_known(borders.kinds[start:stop])
    last = count if borders.loops[border] else count - 1
    for i in range(last + 1):
        at = start + first + i - count * (first + i >= count)
        path.places[i], path.kinds[i] = borders.places[at], borders.kinds[at]
        offset = path.places[i] - path.places[0]
        path.vectors[_X, i], path.vectors[_Y, i] = offset.real, offset.imag
        path.vectors[_WEIGHT, i] = (
            1 / (_EXACT_TOLERANCE if path.kinds[i] == EXACT else _ROUGH_TOLERANCE) ** 2
        )
    path.kinds[last] = FIXED
    return last


@inlined
def _choose_knots(path: _Path, last: int) -> int:
    """Make each curve as long as fits, and then even them out. Gives the number of curves."""
    count, path.knots[0] = 0, 0
    for corner in range(1, last + 1):
        while path.kinds[corner] == FIXED and path.knots[count] < corner:
            path.knots[count + 1] = _furthest(path, path.knots[count], corner)
            count += 1
    knots = path.knots
    for _ in range(_SWEEPS):
        moved = False
        for i in range(count - 1, 0, -1):
            if path.kinds[knots[i]] != FIXED:
                knot = _best_knot(path, knots[i - 1], knots[i], knots[i + 1])
                knots[i], moved = knot, moved or knot != knots[i]
        if not moved:
            break
    return count


@compiled
def _furthest(path: _Path, first: int, last: int) -> int:
    """The end of a long curve that fits, by doubling its length and then halving the step."""
    best, length = first + 1, 2
    while first + length // 2 < last and length <= _PATIENCE * (best - first):
        if _fit(path, first, min(first + length, last)).fits:
            best = min(first + length, last)
        length *= 2
    while length > 1:
        length //= 2
        if best + length <= last and _fit(path, first, best + length).fits:
            best += length
    return best


@compiled
def _best_knot(path: _Path, first: int, knot: int, last: int) -> int:
    """Slide the knot between two curves while their error falls and both still fit."""
    least, slide = _fit(path, first, knot).error + _fit(path, knot, last).error, _FIRST_SLIDE
    while slide:
        for tried in (knot - slide, knot + slide):
            if first < tried < last:
                # The curve that grows is the one that seldom fits.
                longer, shorter = (last, first) if tried < knot else (first, last)
                grown = _fit(path, min(tried, longer), max(tried, longer))
                if not grown.fits or grown.error >= least:
                    continue
                other = _fit(path, min(tried, shorter), max(tried, shorter))
                if other.fits and grown.error + other.error < least:
                    least, knot = grown.error + other.error, tried
                    break
        else:
            slide //= 2
    return knot


@compiled
def _fit(path: _Path, first: int, last: int) -> _Fit:
    """The best of a few shapes of curve, judged as it will be written, in whole steps."""
    start, end = _rounded(path.places[first]), _rounded(path.places[last])
    if last - first == 1:
        return _Fit(end, 0.0, True)
    best = _Fit(end, np.inf, False)
    if start != end:
        for lean in _LEANS:
            fit = _fit_leaning(path, first, last, start, end, lean)
            if fit.fits and fit.error < best.error:
                best = fit
    return best


@inlined
def _fit_leaning(
    path: _Path, first: int, last: int, start: complex, end: complex, lean: float
) -> _Fit:
    """By least squares, with the chord from 0 to 1 and the control point at lean + i × bulge."""
    chord, product, norm = end - start, eight_zeros(), eight_zeros()
    length2 = chord.real**2 + chord.imag**2
    length, to_chords = np.sqrt(length2), chord.conjugate() * (1 / length2)
    for at in range(first + 1, last, 8):
        along, across, weight = _in_chords(path, at, last, start, to_chords)
        rise = _rise(_clipped(along, 1.0), lean)
        product, norm = product + weight * rise * across, norm + weight * rise * rise
    bulge = min(max(add_across(product) / (add_across(norm) + 1e-9), -_MOST_BULGE), _MOST_BULGE)
    straight = abs(bulge) * length / 2 < _STRAIGHT
    control = end if straight else _rounded(start + chord * complex(lean, bulge))
    shape = 0.5 + 0j if straight else (control - start) * to_chords
    errors, misfits = eight_zeros(), np.uint64(bulge**2 * length > _MOST_BEND**2)
    for at in range(first + 1, last, 8):
        along, across, weight = _in_chords(path, at, last, start, to_chords)
        within = _clipped(along, 1.0)
        beyond, beside = along - within, across - _rise(within, shape.real) * shape.imag
        error = (beyond * beyond + beside * beside) * weight * length2
        errors, misfits = errors + error, misfits | bits_of(1.0 < error)  # noqa: SIM300
    return _Fit(control, np.float64(add_across(errors)), not misfits)


@inlined
def _in_chords(
    path: _Path, at: int, stop: int, start: complex, to_chords: complex
) -> tuple[Vector, Vector, Vector]:
    """Eight samples along and across a chord from `start`. From `stop` on, their weight is 0."""
    origin = start - path.places[0]
    x, y = (
        load_eight(path.vectors, (_X, at)) - origin.real,
        load_eight(path.vectors, (_Y, at)) - origin.imag,
    )
    weight = where(
        load_eight(EIGHT_STEPS, 0) < stop - at, load_eight(path.vectors, (_WEIGHT, at)), 0
    )
    return x * to_chords.real - y * to_chords.imag, x * to_chords.imag + y * to_chords.real, weight


@inlined
def _clipped(along: Vector, most: float) -> Vector:
    return where(along < 0, 0, where(along < most, along, most))


@inlined
def _rise(along: Vector, lean: float) -> Vector:
    """Of the curve from 0 to 1 whose control point is at lean + i."""
    lean = min(max(lean, 0.01), 0.99)
    t = along / (sqrt(along * (1 - 2 * lean) + lean * lean) + lean)
    return (t + t) * (1.0 - t)


@inlined
def _rounded(place: complex) -> complex:
    steps = place * STEPS_A_PIXEL
    return complex(np.rint(steps.real), np.rint(steps.imag)) / STEPS_A_PIXEL


def smoothed(outlines: Outlines, shape: tuple[int, ...]) -> Outlines:
    """Polygons that follow the curves, for formats that have none."""
    borders, rings = find_borders(outlines, shape)
    points, firsts = rings.along(borders.in_strips(_corners_of))
    points = points.view(np.float64).reshape(-1, 2)
    return outlines._replace(
        first_points=firsts, points=points, junctions=np.zeros(len(points), bool)
    )


def _corners_of(borders: Borders) -> tuple[np.ndarray, np.ndarray]:
    """The points of each border from end to end, and how many these are."""
    across = np.where(borders.places.real % 1, 1j, 1) * (borders.kinds != FIXED)
    eased, path = _eased(borders)
    shifts, tangents = np.zeros(len(across)), np.empty((2, path.vectors.shape[1]), np.float32)
    _follow_borders(eased, borders.places, across, path, tangents, shifts)
    shifts = np.rint(shifts.clip(-_MOST_SHIFT, _MOST_SHIFT) * _POINT_STEPS) / _POINT_STEPS
    points = np.empty(len(across) + len(borders.loops), np.complex128)
    counts, moved = np.empty(len(borders.loops), np.int64), borders.places + across * shifts
    return points[: _keep_corners(borders, across, moved, points, counts)].copy(), counts


@compiled
def _follow_borders(
    eased: Borders,
    places: np.ndarray,
    across: np.ndarray,
    path: _Path,
    tangents: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """How far `across` from each sample's place the tangent of its curve lies."""
    for border in range(len(eased.loops)):
        offset, stop = eased.first_samples[border], eased.first_samples[border + 1]
        turned = _best_known(eased.kinds[offset:stop])
        for knot in range(_choose_knots(path, _load(eased, border, path))):
            first, last = path.knots[knot], path.knots[knot + 1]
            start, end = _rounded(path.places[first]), _rounded(path.places[last])
            if start == end:
                continue
            control, to_chords = _fit(path, first, last).control, 1 / (end - start)
            shape = 0.5 + 0j if control == end else (control - start) * to_chords
            for at in range(first, last, 8):
                along = _clipped(_in_chords(path, at, last, start, to_chords)[0], 1 - _NUDGE)
                rise = _rise(along, shape.real) * shape.imag
                slope = (_rise(along + _NUDGE, shape.real) * shape.imag - rise) * (1 / _NUDGE)
                store(tangents, (0, at), rise - slope * along)
                store(tangents, (1, at), slope)
            for i in range(first, last):
                at = offset + (turned + i) % (stop - offset)
                place, way = (places[at] - start) * to_chords, across[at] * to_chords
                slant = way.imag - tangents[1, i] * way.real
                if slant**2 > 1e-6 * (way.real**2 + way.imag**2):
                    shifts[at] = (tangents[0, i] + tangents[1, i] * place.real - place.imag) / slant


@compiled
def _keep_corners(
    borders: Borders, across: np.ndarray, moved: np.ndarray, out: np.ndarray, counts: np.ndarray
) -> int:
    count = 0
    for border, loop in enumerate(borders.loops):
        at, last = borders.first_samples[border], borders.first_samples[border + 1] - 1
        out[count], first, count = moved[at], count, count + 1
        while at < last:
            end = at + 1
            while end < min(last, at + _LONGEST) and _spans(borders, across, moved, at, end + 1):
                end += 1
            out[count], at, count = moved[end], end, count + 1
        if loop:
            out[count], count = out[first], count + 1
        counts[border] = count - first
    return count


@inlined
def _spans(borders: Borders, across: np.ndarray, moved: np.ndarray, start: int, end: int) -> bool:
    """Whether one straight piece may stand for the samples between these two."""
    chord, before = moved[end] - moved[start], 0.0
    if chord == 0:
        return False
    length = np.sqrt(chord.real**2 + chord.imag**2)
    to_pixels = chord.conjugate() * (1 / length)  # along the chord, and across it
    for i in range(start + 1, end):
        way, place = across[i] * to_pixels, (borders.places[i] - moved[start]) * to_pixels
        if way.imag == 0 or abs(((moved[i] - moved[start]) * to_pixels).imag) > _PIECE_TOLERANCE:
            return False
        shift = -place.imag / way.imag
        along = place.real + way.real * shift
        if abs(shift) > _MOST_SHIFT + 1e-9 or not before < along < length:
            return False
        before = along
    return True

"""Replace the staircases of outlines by few quadratic curves, which neighbours share.

For formats without curves, a border follows them in straight pieces, but still passes between the
centres of the two pixels at each of its edges. So no two borders can cross, whichever of them are
smoothed together, and filling the polygons gives the labels back.
"""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.vector.borders import EXACT, FIXED, ROUGH, Borders, find_borders
from bmsseg.vector.corners import with_corners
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
_FIRST_SLIDE = 8  # samples that a knot is moved at first, in search of a better place

# For polygons:
_MOST_SHIFT = 29 / 64  # pixels, from an edge towards a centre
_POINT_STEPS = 64  # a pixel; points are rounded to these, which floats hold exactly
_PIECE_TOLERANCE = 0.08  # pixels, by which a straight piece may miss the curve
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
    knots: np.ndarray


class _Fit(NamedTuple):
    control: complex  # the end, for a straight line
    worst: float  # of the samples' squared errors, in tolerances
    total: float


def smooth(outlines: Outlines, shape: tuple[int, ...], scene: Scene | None = None) -> Curves:
    """With a scene, whose regions must all be given, curves follow its edges within pixels."""
    borders = find_borders(outlines, shape)
    if scene is not None:
        borders = with_corners(onto_edges(borders, scene), shape)
    borders, path = _eased(borders)
    points = np.empty((len(borders.places), 2), np.complex128)
    first_rows = np.zeros_like(borders.first_samples)
    _fit_borders(borders, path, points, first_rows)
    rows = np.rint(points[: first_rows[-1]].view(np.float64) * STEPS_A_PIXEL).astype(np.int32)
    return Curves(rows, first_rows[borders.first_borders])


def _eased(borders: Borders) -> tuple[Borders, _Path]:
    """With the worst of the staircase averaged away, and with a buffer for any one of them."""
    before, after = borders.beside(borders.places)
    eased = (before + 2 * borders.places + after) / 4
    size = np.diff(borders.first_samples).max(initial=0) + 1
    path = _Path(np.empty(size, np.complex128), np.empty(size, np.uint8), np.empty(size, np.int64))
    return borders._replace(places=np.where(borders.kinds == ROUGH, eased, borders.places)), path


@compiled
def _fit_borders(borders: Borders, path: _Path, out: np.ndarray, first_rows: np.ndarray) -> None:
    for border, backward in enumerate(borders.backward):
        count = _choose_knots(path, _load(borders, border, path))
        first_rows[border + 1] = first_rows[border] + count
        for i in range(count):
            first, last = path.knots[i], path.knots[i + 1]
            row = first_rows[border] + (count - 1 - i if backward else i)
            control, end = _fit(path, first, last).control, path.places[first if backward else last]
            straight = control == _rounded(path.places[last])
            out[row, 0], out[row, 1] = end if straight else control, end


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
        at = start + (first + i) % count
        path.places[i], path.kinds[i] = borders.places[at], borders.kinds[at]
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
        for i in range(count - 1, 0, -1):
            if path.kinds[knots[i]] != FIXED:
                knots[i] = _best_knot(path, knots[i - 1], knots[i], knots[i + 1])
    return count


@compiled
def _furthest(path: _Path, first: int, last: int) -> int:
    """The end of a long curve that fits, by doubling its length and then halving the step."""
    best, length = first + 1, 2
    while first + length // 2 < last and length <= _PATIENCE * (best - first):
        if _fit(path, first, min(first + length, last)).worst <= 1:
            best = min(first + length, last)
        length *= 2
    while length > 1:
        length //= 2
        if best + length <= last and _fit(path, first, best + length).worst <= 1:
            best += length
    return best


@compiled
def _best_knot(path: _Path, first: int, knot: int, last: int) -> int:
    """Slide the knot between two curves while their error falls and both still fit."""
    least, slide = _fit(path, first, knot).total + _fit(path, knot, last).total, _FIRST_SLIDE
    while slide:
        for tried in (knot - slide, knot + slide):
            if first < tried < last:
                one, other = _fit(path, first, tried), _fit(path, tried, last)
                if max(one.worst, other.worst) <= 1 and one.total + other.total < least:
                    least, knot = one.total + other.total, tried
                    break
        else:
            slide //= 2
    return knot


@compiled
def _fit(path: _Path, first: int, last: int) -> _Fit:
    """The best of a few shapes of curve, judged as it will be written, in whole steps."""
    start, end = _rounded(path.places[first]), _rounded(path.places[last])
    if last - first == 1:
        return _Fit(end, 0.0, 0.0)
    best = _Fit(end, np.inf, np.inf)
    if start != end:
        for lean in _LEANS:
            fit = _fit_leaning(path, first, last, lean)
            if fit.worst < best.worst:
                best = fit
    return best


@inlined
def _fit_leaning(path: _Path, first: int, last: int, lean: float) -> _Fit:
    """By least squares, with the chord from 0 to 1 and the control point at lean + i × bulge."""
    start, end = _rounded(path.places[first]), _rounded(path.places[last])
    length, to_chords = abs(end - start), 1 / (end - start)
    product, norm = 0.0, 1e-9
    for i in range(first + 1, last):
        place, weight = (path.places[i] - start) * to_chords, _weight(path.kinds[i])
        rise = _on_curve(place.real, complex(lean, 1)).imag
        product, norm = product + weight * rise * place.imag, norm + weight * rise * rise
    bulge = min(max(product / norm, -_MOST_BULGE), _MOST_BULGE)
    if bulge**2 * length > _MOST_BEND**2:
        return _Fit(end, np.inf, np.inf)
    straight = abs(bulge) * length / 2 < _STRAIGHT
    control = end if straight else _rounded(start + (end - start) * complex(lean, bulge))
    shape = 0.5 + 0j if straight else (control - start) * to_chords
    worst = total = 0.0
    for i in range(first + 1, last):
        place = (path.places[i] - start) * to_chords
        miss = (place - _on_curve(place.real, shape)) * length
        error = (miss.real**2 + miss.imag**2) * _weight(path.kinds[i])
        worst, total = max(worst, error), total + error
    return _Fit(control, worst, total)


@inlined
def _on_curve(along: float, control: complex) -> complex:
    """The point with this real part, on the curve from 0 to 1."""
    along, lean = min(max(along, 0.0), 1.0), min(max(control.real, 0.01), 0.99)
    t = along / (lean + np.sqrt(lean * lean + (1 - 2 * lean) * along))
    return complex(along, 2 * t * (1 - t) * control.imag)


@inlined
def _rounded(place: complex) -> complex:
    steps = place * STEPS_A_PIXEL
    return complex(np.rint(steps.real), np.rint(steps.imag)) / STEPS_A_PIXEL


@inlined
def _weight(kind: int) -> float:
    return 1 / _EXACT_TOLERANCE**2 if kind == EXACT else 1 / _ROUGH_TOLERANCE**2


def smoothed(outlines: Outlines, shape: tuple[int, ...]) -> Outlines:
    """Polygons that follow the curves, for formats that have none."""
    borders = find_borders(outlines, shape)
    across = np.where(borders.places.real % 1, 1j, 1) * (borders.kinds != FIXED)
    nearest, headings = borders.places.copy(), np.ones_like(borders.places)
    _follow_borders(*_eased(borders), nearest, headings)
    # Where the line between the two centres meets the curve's tangent.
    apart, slant = ((each / headings).imag for each in (nearest - borders.places, across))
    shifts = np.divide(apart, slant, out=np.zeros_like(apart), where=np.abs(slant) > 1e-3)
    shifts = np.rint(shifts.clip(-_MOST_SHIFT, _MOST_SHIFT) * _POINT_STEPS) / _POINT_STEPS
    moved = borders.places + across * shifts
    points, firsts = np.empty_like(moved), np.zeros_like(borders.first_samples)
    _keep_corners(borders, across, moved, points, firsts)
    return outlines._replace(
        first_points=firsts[borders.first_borders],
        points=points[: firsts[-1]].view(np.float64).reshape(-1, 2),
        junctions=np.zeros(firsts[-1], bool),
    )


@compiled
def _follow_borders(
    borders: Borders, path: _Path, nearest: np.ndarray, headings: np.ndarray
) -> None:
    """For each sample, find a point of its curve beside it, and the curve's heading there."""
    for border in range(len(borders.loops)):
        offset, stop = borders.first_samples[border], borders.first_samples[border + 1]
        turned = _best_known(borders.kinds[offset:stop])
        for knot in range(_choose_knots(path, _load(borders, border, path))):
            first, last = path.knots[knot], path.knots[knot + 1]
            start, end = _rounded(path.places[first]), _rounded(path.places[last])
            control = _fit(path, first, last).control
            shape = 0.5 + 0j if control == end else (control - start) / (end - start)
            for i in range(first, last if start != end else first):
                along = min(max(((path.places[i] - start) / (end - start)).real, 0.0), 0.999)
                here, at = _on_curve(along, shape), offset + (turned + i) % (stop - offset)
                nearest[at] = start + here * (end - start)
                headings[at] = (_on_curve(along + 0.001, shape) - here) * (end - start) * 1000


@compiled
def _keep_corners(
    borders: Borders, across: np.ndarray, moved: np.ndarray, out: np.ndarray, firsts: np.ndarray
) -> None:
    """Each border gives its points in its ring's order, without the one where the next starts."""
    for border, backward in enumerate(borders.backward):
        at, last = borders.first_samples[border], borders.first_samples[border + 1] - 1
        first = count = firsts[border]
        loop = borders.loops[border]
        if loop or not backward:
            out[count], count = moved[at], count + 1
        while at < last:
            end = at + 1
            while end < min(last, at + _LONGEST) and _spans(borders, across, moved, at, end + 1):
                end += 1
            at = end
            if at < last or loop or backward:
                out[count], count = moved[at], count + 1
        for i in range((count - first) // 2 if backward else 0):
            out[first + i], out[count - 1 - i] = out[count - 1 - i], out[first + i]
        firsts[border + 1] = count


@inlined
def _spans(borders: Borders, across: np.ndarray, moved: np.ndarray, start: int, end: int) -> bool:
    """Whether one straight piece may stand for the samples between these two."""
    chord, before = moved[end] - moved[start], 0.0
    if chord == 0:
        return False
    for i in range(start + 1, end):
        slant = (across[i] / chord).imag
        if (
            slant == 0
            or abs(((moved[i] - moved[start]) / chord).imag) * abs(chord) > _PIECE_TOLERANCE
        ):
            return False
        shift = ((moved[start] - borders.places[i]) / chord).imag / slant
        along = ((borders.places[i] + across[i] * shift - moved[start]) / chord).real
        if abs(shift) > _MOST_SHIFT + 1e-9 or not before < along < 1:
            return False
        before = along
    return True

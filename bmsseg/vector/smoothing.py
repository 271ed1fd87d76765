"""Replace the staircases of outlines by few quadratic curves.

Each border is fitted from the same end for both of its regions, so they get the very same curve.
"""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.vector.tracing import Outlines

STEPS_A_PIXEL = 4  # curves are given in whole numbers of these
_TOLERANCE = 0.55  # pixels; the sides of a line one pixel wide would meet at much more
_SHARP = 4  # a corner between straight stretches of this length is meant, and stays


class Curves(NamedTuple):
    """Each row is a control point and an end. A ring starts at the end of its last row."""

    rows: np.ndarray
    first_rows: np.ndarray  # of each ring, and one past the last


def smooth(outlines: Outlines, shape: tuple[int, ...]) -> Curves:
    points, starts = outlines.points.astype(np.int64), outlines.first_points
    following = np.arange(1, len(points) + 1)
    following[starts[1:] - 1] = starts[:-1]
    ahead = abs(points[following] - points).sum(1)
    behind = np.empty_like(ahead)
    behind[following] = ahead
    on_frame = ((points == 0) | (points == shape[:-3:-1])).any(1)
    pinned = outlines.junctions | on_frame | (np.minimum(ahead, behind) >= _SHARP)
    lengths = np.add.reduceat(ahead, starts[:-1]) if len(points) else ahead
    loose = ~np.logical_or.reduceat(pinned, starts[:-1]) if len(points) else pinned
    pinned[starts[:-1][loose]] = True  # an island and its hole start at the same point
    samples = np.empty((2, lengths.max(initial=0) + 2, 2))
    rows = np.empty((lengths.sum() + pinned.sum(), 4), np.int32)
    curves = Curves(rows, np.zeros_like(starts))
    stack = np.empty(samples.shape[1], np.int64)
    _smooth_rings(points, starts, following, pinned, samples[0], samples[1], stack, curves)
    return Curves(rows[: curves.first_rows[-1]], curves.first_rows)


@compiled
def _smooth_rings(
    points: np.ndarray,
    starts: np.ndarray,
    following: np.ndarray,
    pinned: np.ndarray,
    raw: np.ndarray,
    samples: np.ndarray,
    stack: np.ndarray,
    curves: Curves,
) -> None:
    count = 0
    for ring in range(len(starts) - 1):
        for start in range(starts[ring], starts[ring + 1]):
            if pinned[start]:
                last = _sample(points, following, pinned, start, raw)
                backward = _precedes(raw, last, 0) or (
                    not _precedes(raw, 0, last) and _precedes(raw, last - 1, 1)
                )
                _ease(raw, last, backward, samples)
                added = _fit_border(samples, last, stack, curves.rows[count:])
                if backward:
                    _turn_round(curves.rows[count : count + added], samples)
                count += added
        curves.first_rows[ring + 1] = count


@inlined
def _sample(
    points: np.ndarray, following: np.ndarray, pinned: np.ndarray, corner: int, out: np.ndarray
) -> int:
    """A border's ends, and the middle of each pixel's edge between; gives the last one's place."""
    out[0, 0], out[0, 1], last = points[corner, 0], points[corner, 1], 1
    while last == 1 or not pinned[corner]:
        x, y = points[corner, 0], points[corner, 1]
        corner = following[corner]
        dx, dy = points[corner, 0] - x, points[corner, 1] - y
        for step in range(abs(dx + dy)):
            out[last, 0] = x + np.sign(dx) * (step + 0.5)
            out[last, 1] = y + np.sign(dy) * (step + 0.5)
            last += 1
    out[last, 0], out[last, 1] = points[corner, 0], points[corner, 1]
    return last


@inlined
def _precedes(samples: np.ndarray, i: int, j: int) -> bool:
    return bool(samples[i, 1] < samples[j, 1]) or bool(
        samples[i, 1] == samples[j, 1] and samples[i, 0] < samples[j, 0]
    )


@inlined
def _ease(raw: np.ndarray, last: int, backward: bool, out: np.ndarray) -> None:
    for i in range(last + 1):
        at, reach = last - i if backward else i, int(0 < i < last)
        for axis in range(2):
            out[i, axis] = (raw[at - reach, axis] + raw[at + reach, axis] + 2 * raw[at, axis]) / 4


@inlined
def _fit_border(samples: np.ndarray, last: int, stack: np.ndarray, out: np.ndarray) -> int:
    """Split at the worst point until every part fits; gives the number of curves."""
    first, count, depth, stack[0] = 0, 0, 0, last
    while depth >= 0:
        worst = _fit_curve(samples, first, stack[depth], out[count])
        if worst:
            depth += 1
            stack[depth] = worst
        else:
            first, count, depth = stack[depth], count + 1, depth - 1
    return count


@inlined
def _fit_curve(samples: np.ndarray, first: int, last: int, out: np.ndarray) -> int:
    """By least squares. Gives the sample that lies furthest beyond the tolerance, or 0."""
    x0, y0 = samples[first, 0], samples[first, 1]
    dx, dy = samples[last, 0] - x0, samples[last, 1] - y0
    span = dx * dx + dy * dy
    if span == 0:
        return (first + last) // 2 if last - first > 1 else 0
    # The curve is a parabola over its chord, so only the distance from the chord is fitted.
    product, norm = 0.0, 1e-9
    for i in range(first + 1, last):
        x, y = samples[i, 0] - x0, samples[i, 1] - y0
        along = min(max((x * dx + y * dy) / span, 0.0), 1.0)
        rise = 2 * along * (1 - along)
        product, norm = product + rise * (y * dx - x * dy) / span, norm + rise * rise
    bulge, worst, furthest = min(max(product / norm, -0.6), 0.6), 0, _TOLERANCE**2
    for i in range(first + 1, last):
        x, y = samples[i, 0] - x0, samples[i, 1] - y0
        along = min(max((x * dx + y * dy) / span, 0.0), 1.0)
        rise = 2 * along * (1 - along) * bulge
        error = (x - along * dx + rise * dy) ** 2 + (y - along * dy - rise * dx) ** 2
        if error > furthest:
            worst, furthest = i, error
    out[0], out[1] = _in_steps(x0 + dx / 2 - bulge * dy), _in_steps(y0 + dy / 2 + bulge * dx)
    out[2], out[3] = _in_steps(samples[last, 0]), _in_steps(samples[last, 1])
    return worst


@inlined
def _turn_round(rows: np.ndarray, samples: np.ndarray) -> None:
    for i in range(len(rows) // 2):
        for k in range(4):
            rows[i, k], rows[-1 - i, k] = rows[-1 - i, k], rows[i, k]
    for axis in range(2):
        for i in range(len(rows) - 1):
            rows[i, 2 + axis] = rows[i + 1, 2 + axis]
        rows[-1, 2 + axis] = _in_steps(samples[0, axis])


@inlined
def _in_steps(place: float) -> int:
    return int(np.rint(place * STEPS_A_PIXEL))

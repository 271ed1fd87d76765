"""Smooth outlines as straight pieces, for formats that have no curves.

A border follows the SVG's curves, but still passes between the centres of the two pixels at each
of its edges. So no two borders can cross, whichever of them are smoothed together, and filling the
polygons gives the labels back.
"""

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.vector.borders import FIXED, Borders, find_borders
from bmsseg.vector.smoothing import onto_curves
from bmsseg.vector.tracing import Outlines

_MOST_SHIFT = 29 / 64  # pixels, from an edge towards a centre
_STEPS_A_PIXEL = 64  # points are rounded to these, which floats hold exactly
_TOLERANCE = 0.08  # pixels, by which a straight piece may miss the curve
_LONGEST = 128  # samples that one piece may span; it bounds the search


def smoothed(outlines: Outlines, shape: tuple[int, ...]) -> Outlines:
    borders = find_borders(outlines, shape)
    across = np.where(borders.places.real % 1, 1j, 1) * (borders.kinds != FIXED)
    nearest, headings = onto_curves(borders)
    # Where the line between the two centres meets the curve's tangent.
    apart, slant = ((each / headings).imag for each in (nearest - borders.places, across))
    shifts = np.divide(apart, slant, out=np.zeros_like(apart), where=np.abs(slant) > 1e-3)
    shifts = np.rint(shifts.clip(-_MOST_SHIFT, _MOST_SHIFT) * _STEPS_A_PIXEL) / _STEPS_A_PIXEL
    moved = borders.places + across * shifts
    points, firsts = np.empty_like(moved), np.zeros_like(borders.first_samples)
    _keep_corners(borders, across, moved, points, firsts)
    return outlines._replace(
        first_points=firsts[borders.first_borders],
        points=points[: firsts[-1]].view(np.float64).reshape(-1, 2),
        junctions=np.zeros(firsts[-1], bool),
    )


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
        if slant == 0 or abs(((moved[i] - moved[start]) / chord).imag) * abs(chord) > _TOLERANCE:
            return False
        shift = ((moved[start] - borders.places[i]) / chord).imag / slant
        along = ((borders.places[i] + across[i] * shift - moved[start]) / chord).real
        if abs(shift) > _MOST_SHIFT + 1e-9 or not before < along < 1:
            return False
        before = along
    return True

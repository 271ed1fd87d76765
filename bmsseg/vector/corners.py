"""Put the corners and junctions of anti-aliased borders where the lines that lead to them meet."""

from typing import NamedTuple

import numpy as np

from bmsseg.compiled.jit import compiled, inlined
from bmsseg.vector.borders import EXACT, FIXED, UNUSED, Borders

_ARM = 3.5  # pixels of a border that give its direction
_LEAST_TURN = 0.3  # radians; the curves follow a blunter corner closely enough
_SHORT_ARM = 2.0  # pixels, which are enough at a tip, since no circle turns so fast
_TIP_TURN = 1.75  # radians
_MOST_SCATTER = 0.05  # pixels from the arms for each radian of turn; any circle has about 0.1
_ROUNDED = 0.35  # pixels; exact samples further from the arms belong to a rounded corner
_STRAY = 1.0  # pixels; the same for rough samples
_LONGEST_TIP = 4.0  # pixels beyond the labels; nearly parallel arms would meet anywhere
_APART = 3  # exact samples; nearer candidates are the same corner
_NEAR = 1.0  # pixels around a junction, which mix three colours
_MOST_BEND = 0.6  # about a circle of 4 pixels' radius; a tighter bend will not go on as it is
_INERTIA = 0.03  # holds a junction where its borders are nearly parallel; a border weighs 1 or 2
_MOST_MOVE = 1.0  # pixels on each axis, for a junction


class _Line(NamedTuple):
    centre: complex
    heading: complex  # of length 1
    scatter: float  # the samples' root mean square distance; infinite if they are too few


def with_corners(borders: Borders) -> Borders:
    """It uses up the borders."""
    exact = borders.kinds == EXACT
    first_exact = np.append(0, np.cumsum(borders.tally(exact)))
    within = np.flatnonzero(exact) - np.repeat(borders.first_samples[:-1], np.diff(first_exact))
    scores, tips = np.empty(len(within)), np.empty(len(within), np.complex128)
    _mark_corners(borders, within, first_exact, scores, tips)
    return borders.used()


@compiled
def _mark_corners(
    borders: Borders,
    within: np.ndarray,
    first_exact: np.ndarray,
    scores: np.ndarray,
    tips: np.ndarray,
) -> None:
    """`within` has the indices of each border's exact samples. A corner may follow each."""
    for border, loop in enumerate(borders.loops):
        start, stop = borders.first_samples[border], borders.first_samples[border + 1]
        places, kinds = borders.places[start:stop], borders.kinds[start:stop]
        exact = within[first_exact[border] : first_exact[border + 1]]
        for at in range(len(exact)):
            scores[at], tips[at] = _corner_after(places, kinds, exact, at, loop)
        for at in range(len(exact)):
            if _is_least(scores[: len(exact)], at):
                for step in range(_gap(exact, at, len(places)) + 1):
                    kinds[(exact[at] + step) % len(places)] = UNUSED
                places[exact[at]], kinds[exact[at]] = tips[at], FIXED


@inlined
def _gap(exact: np.ndarray, at: int, n_samples: int) -> int:
    return (exact[(at + 1) % len(exact)] - exact[at]) % n_samples


@inlined
def _is_least(scores: np.ndarray, at: int) -> bool:
    for step in range(1, _APART + 1):
        before, after = scores[(at - step) % len(scores)], scores[(at + step) % len(scores)]
        if before <= scores[at] or after < scores[at]:
            return False
    return True


@inlined
def _corner_after(
    places: np.ndarray, kinds: np.ndarray, exact: np.ndarray, at: int, loop: bool
) -> tuple[float, complex]:
    """The scatter of the arms, or infinity if they make no corner, and where they meet.

    The two exact samples beside a corner are left out of the arms, since it blunts them.
    """
    for length, least_turn in ((_ARM, _LEAST_TURN), (_SHORT_ARM, _TIP_TURN)):
        back = _arm(places, exact, at - 1, -1, length, loop)
        on = _arm(places, exact, at + 2, 1, length, loop)
        turn = -on.heading * back.heading.conjugate()
        angle, scatter = abs(np.arctan2(turn.imag, turn.real)), max(back.scatter, on.scatter)
        if angle >= least_turn and scatter <= _MOST_SCATTER * angle and turn.imag != 0:
            break
    else:
        return np.inf, 0j
    tip = back.centre + back.heading * (_seen_from(on, back.centre).imag / -turn.imag)
    if _seen_from(back, tip).real >= 0 or _seen_from(on, tip).real >= 0:
        return np.inf, 0j
    nearest = np.inf
    for step in range(_gap(exact, at, len(places)) + 1):
        i = (exact[at] + step) % len(places)
        off = min(abs(_seen_from(back, places[i]).imag), abs(_seen_from(on, places[i]).imag))
        if off > (_ROUNDED if kinds[i] == EXACT else _STRAY):
            return np.inf, 0j
        nearest = min(nearest, abs(places[i] - tip))
    # Labels may end where a tip is still two pixels wide; |1 + turn| is its width at distance 1.
    if nearest > min(_STRAY + 2 / abs(1 + turn), _LONGEST_TIP):
        return np.inf, 0j
    return back.scatter + on.scatter, tip


@inlined
def _seen_from(line: _Line, place: complex) -> complex:
    """The distance along the line, and i times that across it."""
    return (place - line.centre) * line.heading.conjugate()


@inlined
def _arm(
    places: np.ndarray, chosen: np.ndarray, start: int, step: int, length: float, loop: bool
) -> _Line:
    """The line through the chosen samples from `start` on, which heads away from it."""
    total, squares, spread = 0j, 0j, 0.0
    origin = places[chosen[start % len(chosen)]]
    for count in range(1, len(chosen) // 2 + 1 if loop else len(chosen) + 1):
        at = start + (count - 1) * step
        if not (loop or 0 <= at < len(chosen)):
            break
        offset = places[chosen[at % len(chosen)]] - origin
        total, squares, spread = total + offset, squares + offset**2, spread + abs(offset) ** 2
        if count > 2 and abs(offset) >= length:
            squares, spread = squares - total**2 / count, spread - abs(total) ** 2 / count
            heading = np.sqrt(squares / (abs(squares) + 1e-12))  # the principal axis
            heading *= np.sign((offset * heading.conjugate()).real)
            scatter = np.sqrt(max(spread - abs(squares), 0.0) / (2 * count))
            return _Line(origin + total / count, heading, scatter)
    return _Line(origin, 0j, np.inf)


def move_junctions(borders: Borders, weights: np.ndarray, shape: tuple[int, ...]) -> None:
    """In place, to the point nearest to the lines of all the borders that end there.

    Some samples beside them become unused.
    """
    ended = np.flatnonzero(~borders.loops)
    first, last = borders.first_samples[ended], borders.first_samples[ended + 1] - 1
    ends, others = np.append(first, last), np.append(last, first)
    normals, offsets = np.zeros(len(ends), np.complex128), np.zeros(len(ends))
    _end_lines(borders, ends, others, normals, offsets)
    junctions, which = np.unique(borders.places[ends], return_inverse=True)
    x, y = normals.real, normals.imag
    # A border too short to have a direction holds both of its junctions.
    held = np.bincount(which, normals == 0) > 0
    free_x = ~held & (junctions.real % shape[-1] != 0)
    free_y = ~held & (junctions.imag % shape[-2] != 0)
    x, y, pulls = x * free_x[which], y * free_y[which], np.tile(weights[ended], 2)
    xx, xy, yy, xo, yo = (
        np.bincount(which, pulls * term) for term in (x * x, x * y, y * y, x * offsets, y * offsets)
    )
    firm_x, firm_y = xx + _INERTIA, yy + _INERTIA
    moves = np.array([firm_y * xo - xy * yo, firm_x * yo - xy * xo]) / (firm_x * firm_y - xy * xy)
    dx, dy = moves.clip(-_MOST_MOVE, _MOST_MOVE)[:, which]
    moved = (dx != 0) | (dy != 0)
    borders.places[ends] += dx + 1j * dy
    beside = (ends + np.sign(others - ends))[moved]
    borders.kinds[beside[borders.kinds[beside] != FIXED]] = UNUSED
    places = borders.places.view(np.float64).reshape(-1, 2)
    places[:, 0].clip(0, shape[-1], places[:, 0])
    places[:, 1].clip(0, shape[-2], places[:, 1])


@compiled
def _end_lines(
    borders: Borders, ends: np.ndarray, others: np.ndarray, normals: np.ndarray, offsets: np.ndarray
) -> None:
    """Each border's normal at an end, and how far along that it passes if it is exact there."""
    for i, end in enumerate(ends):
        step = np.sign(others[i] - end)
        near = _onward(borders, end, step, _NEAR)
        exact = borders.kinds[near] == EXACT
        middle = _onward(borders, near, step, _SHORT_ARM) if exact else end
        stops = exact and borders.kinds[middle] == FIXED
        far = middle if stops else _onward(borders, middle, step, _SHORT_ARM)
        origin = borders.places[near if exact else end]
        chord = borders.places[far] - origin
        if abs(chord) < _SHORT_ARM:
            continue
        normals[i] = 1j * chord / abs(chord)
        if exact:  # follow the parabola through the three samples back to the junction
            between = (borders.places[middle] - origin) / chord
            junction = (borders.places[end] - origin) / chord
            bend = between.imag / (between.real * (between.real - 1)) if middle != far else 0.0
            bend = bend if abs(bend) < _MOST_BEND else 0.0
            tangent = complex(1, bend * (2 * junction.real - 1))
            normals[i] *= tangent / abs(tangent)
            miss = bend * junction.real * (junction.real - 1) - junction.imag
            offsets[i] = miss * abs(chord) / abs(tangent)


@inlined
def _onward(borders: Borders, start: int, step: int, distance: float) -> int:
    """The first sample at that distance from `start`, or else the next corner or end."""
    at = start + step
    while borders.kinds[at] != FIXED and abs(borders.places[at] - borders.places[start]) < distance:
        at += step
    return at

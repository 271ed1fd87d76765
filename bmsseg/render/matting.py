"""Soft edges for a cut-out, without a fringe of the background's colour.

Near the outline, a pixel is a mix of the colours just inside and just outside: its place between
the two is its alpha. Where those colours are alike or textured, that says little, and the edge's
typical profile counts instead.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bmsseg.base.geometry import extreme_nearby

_REACH, _USUAL_SIDE = 8, 1500  # pixels to either side of the outline; more in a larger image
_SAMPLES = 8  # of the nearest pure pixels on each side
_PURE = 0.03  # where the typical alpha is this near 0 or 1, the edge has ended
_ROUNDING = 1.0  # the variance of levels that even flat colours have
_PROFILE_PIXELS = 4000


class _Band(NamedTuple):
    """The pixels near the outline."""

    places: np.ndarray
    colours: np.ndarray
    depths: np.ndarray  # the distance to the other side: positive within the subject
    ridge: np.ndarray  # the middle of a thin part, which has no purer pixel


class _Mix(NamedTuple):
    inner: np.ndarray
    outer: np.ndarray
    alpha: np.ndarray
    variance: np.ndarray  # of that alpha


def matted(picture: np.ndarray, subject: np.ndarray, used: np.ndarray) -> np.ndarray:
    """uint8 RGBA from RGB. What is not `used` is transparent, and gives no soft edge."""
    rgba = np.dstack([picture, np.full(subject.shape, 255, np.uint8)]) * subject[..., None]
    reach = round(_REACH * max(max(subject.shape) / _USUAL_SIDE, 1))
    if (band := _band_of(picture, subject, used & ~subject, reach)) is None:
        return rgba
    steps, profile = _profile(band, reach)
    inner = min(steps[(steps > 0) & (profile >= 1 - _PURE)], default=reach)
    outer = max(steps[(steps < 0) & (profile <= _PURE)], default=-reach)
    # The outline wanders, so the edge may reach a little further than it typically does.
    soft = np.flatnonzero((outer - 1 < band.depths) & (band.depths < inner + 1))
    mix = _mix(band, soft, outer - 1, inner + 1)
    typical = np.interp(band.depths[soft], steps, profile)
    leeway = np.square(typical * (1 - typical) + 0.15 / np.abs(band.depths[soft]))
    alpha = (typical + (mix.alpha - typical) * leeway / (leeway + mix.variance)).clip(0, 1)

    # Take the background out of the colour. Where little is left, the colour from inside serves.
    share = alpha[:, None]
    rest = band.colours[soft] - (share * mix.inner + (1 - share) * mix.outer)
    colours = (mix.inner + share * rest).clip(0, 255)
    rgba[*band.places[soft].T] = np.rint(np.column_stack([colours, 255 * alpha]))
    return rgba


def _band_of(
    picture: np.ndarray, subject: np.ndarray, background: np.ndarray, reach: int
) -> _Band | None:
    depths = np.zeros(subject.shape, np.float32)
    for own, other, sign in ((subject, background, 1), (background, subject, -1)):
        edge = _places(other & extreme_nearby(np.maximum, own, [3] * 2))
        if not len(edge):
            return None
        places = _places(own & extreme_nearby(np.maximum, other, [2 * reach + 5] * 2))
        depths[*places.T] = sign * KDTree(edge).query(places)[0]
    places = _places(depths != 0)
    own = depths[*places.T]
    ridge = np.ones(len(places), bool)
    for step in np.ndindex(3, 3):
        beside = (places + step - 1).clip(0, np.subtract(subject.shape, 1))
        ridge &= np.sign(own) * depths[*beside.T] <= np.abs(own)
    return _Band(places, picture[*places.T].astype(np.float32), own, ridge)


def _places(chosen: np.ndarray) -> np.ndarray:
    """As `np.argwhere`, which is slow on two axes."""
    return np.transpose(np.divmod(np.flatnonzero(chosen), chosen.shape[1]))


def _profile(band: _Band, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Depths, and the typical alpha at each."""
    steps = np.r_[-reach:0, 1 : reach + 1]
    some = np.flatnonzero(np.abs(band.depths) <= reach)
    some = some[:: len(some) // (reach * _PROFILE_PIXELS) + 1]
    mix, rings = _mix(band, some, -reach, reach), np.rint(band.depths[some])
    profile = (steps > 0).astype(float)
    for at, step in enumerate(steps):
        if (ring := rings == step).any():
            alpha, weights = mix.alpha[ring], 1 / (mix.variance[ring] + 0.01)
            profile[at] = np.quantile(alpha, 0.5, weights=weights, method="inverted_cdf")
    return steps, profile.clip(0, 1)


def _mix(band: _Band, chosen: np.ndarray, outer_depth: float, inner_depth: float) -> _Mix:
    """For the chosen pixels. Those at the given depths and beyond are pure."""
    sides = []
    for depths, least in ((band.depths, inner_depth), (-band.depths, -outer_depth)):
        pure = np.flatnonzero(
            (depths > 0) & (depths < least + 2) & ((depths >= least) | band.ridge)
        )
        pure = pure if len(pure) else np.flatnonzero(depths > 0)
        ranks = list(range(1, min(_SAMPLES, len(pure)) + 1))
        samples = band.colours[pure[KDTree(band.places[pure]).query(band.places[chosen], ranks)[1]]]
        sides.append((samples.mean(1), samples.var(1).sum(1)))
    (inner, inner_spread), (outer, outer_spread) = sides
    contrast2 = np.maximum(np.square(inner - outer).sum(1), 1e-6)
    alpha = ((band.colours[chosen] - outer) * (inner - outer)).sum(1) / contrast2
    # A colour off the line between the two is a sign of texture too.
    off_line2 = np.square(band.colours[chosen] - outer - alpha[:, None] * (inner - outer)).sum(1)
    share = alpha.clip(0, 1)
    spread = share * inner_spread + (1 - share) * outer_spread
    return _Mix(inner, outer, alpha, (spread + off_line2 + _ROUNDING) / contrast2)

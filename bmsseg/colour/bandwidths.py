"""Choose the bandwidths: from the image, for a number of superpixels, or for each pixel."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmsseg.base.options import USUAL_HR, USUAL_HS, USUAL_MIN_SIZE, Auto
from bmsseg.colour.coordinates import colour_span, colours_of
from bmsseg.image.frame import Frame, Layout
from bmsseg.image.sampling import Surveyor, pixels_in_use
from bmsseg.image.value_range import ValueRange, is_photograph
from bmsseg.labels.executor import Executor

# In pixels. A larger photograph gets the regions of a copy this wide. In any other image, hs grows
# with the root of the side.
_USUAL_SIDE = 512
_MOST_GROWTH = 4  # beyond this, more pixels mean more ground, not larger things

_TILE = 4  # pixels; a strip is one tile thick, and averaging a tile quarters its noise
_STRIPS, _PLANES = 6, 4  # at most, in each window and direction
# Four in five steps between neighbouring pixels are within the noise. Unlike the median, this
# is about the radius that smooths it, in one band as in many.
_NOISE_QUANTILE = 0.8
_HR_PER_NOISE = 0.8
_EDGE_PER_NOISE = 0.7  # between the averages of tiles, noise alone seldom steps this far
_HR_PER_CONTRAST = 0.4  # so that edges of half the typical height still hold
_HR_PER_TEXTURE = 4  # the steps of a photograph's texture are no reason to lower hr
_LEAST_HR = 0.01  # below ΔE 1, hr would only trace the rounding of smooth shades

# A strip is plain if its usual tile is this near the ground, which is taken over so many widths of
# a small thing. The others are rough.
_PLAIN, _GROUND, _MOST_ROUGH = 0.025, 6, 0.05
_THING_PER_NOISE, _FAINTEST_THING = 6, 0.04  # how far a thing stands out from the ground

# A superpixel's side, in the kernel's reach. The patches of even a flat image are a little smaller,
# so that any image has enough of them.
_SUPERPIXEL_SIDE = 2.5
_LONE_PIXELS = 1.5  # below this hs, most pixels stay alone, and min_size would chain them up
_SMALLEST_SHARE = 0.2  # of the mean area: min_size is at most this

LARGEST_SCALE = 2.0
_ADAPTIVE_SHARE = 0.4  # of a fixed hr; with more, the wider radii wipe out the features of a face
_SCALE_IN_NOISE = 1.9  # about the scale that flat noise gets, at the hr that is chosen for it
# The density that keeps the given bandwidths, about that near a clean edge; also the least scale.
_NEUTRAL_DENSITY = 0.7
_PROBES = (0.35, 0.7)  # how far along each axis neighbours are sampled, in bandwidths


class _Sample(NamedTuple):
    size: int
    noise: float
    texture: float  # the median step between tiles
    edges: np.ndarray  # the heights of steps that stand out from the noise


def enlargement_of(layout: Layout, values: ValueRange, survey: Surveyor) -> float | None:
    """How much wider a photograph is than usual. None where more pixels show more things.

    A long strip counts by its area.
    """
    if not is_photograph(layout, values):
        return None
    short, long = sorted(layout.shape[1:])
    factor = max(min(long, math.sqrt(3 * short * long)) / _USUAL_SIDE, 1)
    return None if factor > 1 and _is_dotted(values, USUAL_HS * factor, survey) else factor


def _is_dotted(values: ValueRange, width: float, survey: Surveyor) -> bool:
    """Whether the image is a plain ground, and most of what lies on it is under this width."""
    size, rough, small, large = np.sum(survey(partial(_cover, values, width)), 0)
    if rough > _MOST_ROUGH * size:
        return False
    if small or large:
        return bool(small > large)
    return colour_span(values, USUAL_HR, survey) > 1  # things so small that all strips miss them


def _cover(values: ValueRange, width: float, frame: Frame) -> np.ndarray:
    """In tiles: all, those of rough strips, and those of small and of large things."""
    counts = np.zeros(4, np.int64)
    if frame.mask is not None and not frame.mask.any():
        return counts
    for turned in (False, True):
        tiles = _tiles(_strips(frame, values, turned), _TILE)
        if not (used := ~np.isnan(tiles[0])).any():
            continue
        if not used.all():  # what is masked passes for the ground
            tiles = np.where(used, tiles, np.median(tiles[:, used], 1)[:, None, None])
        offsets = np.linalg.norm(tiles - _ground(tiles, _GROUND * width / _TILE), axis=0)
        noise = np.median(offsets, 1, keepdims=True)
        apart = used & (offsets > np.maximum(_THING_PER_NOISE * noise, _FAINTEST_THING))
        runs = np.diff(np.flatnonzero(np.diff(apart, prepend=False, append=False)))[::2]
        small = runs[runs <= width / _TILE + 1].sum()
        counts += used.sum(), (used & (noise > _PLAIN)).sum(), small, runs.sum() - small
    return counts


def _ground(tiles: np.ndarray, length: float) -> np.ndarray:
    """Along each strip: the medians of parts of about this length, joined to follow the light."""
    count = max(round(tiles.shape[-1] / length), 1)
    side = tiles.shape[-1] // count
    levels = np.median(tiles[..., : count * side].reshape(*tiles.shape[:2], count, side), -1)
    places = ((np.arange(tiles.shape[-1]) + 0.5) / side - 0.5).clip(0, count - 1)
    before, after = levels[..., places.astype(int)], levels[..., np.ceil(places).astype(int)]
    return before + (after - before) * (places % 1)


def choose_hs(layout: Layout, enlargement: float | None) -> float:
    """The usual radius, grown with the image."""
    pixel_size = math.prod(size ** (1 / layout.ndim) for size in layout.spacing[-layout.ndim :])
    return _rounded(USUAL_HS * _growth(layout, enlargement) * pixel_size, 2, layout)


def _rounded(hs: float, digits: int, layout: Layout) -> float:
    """In pixels, so that a scale changes no region."""
    side = min(layout.spacing[-layout.ndim :])
    return float(f"{float(f'{hs / side:.{digits}g}') * side:.15g}")


def _growth(layout: Layout, enlargement: float | None) -> float:
    side = math.prod(layout.shape) ** (1 / layout.ndim)
    return enlargement or min(math.sqrt(max(side / _USUAL_SIDE, 1)), _MOST_GROWTH)


def choose_hr(
    layout: Layout, values: ValueRange, enlargement: float | None, survey: Surveyor
) -> tuple[float, float]:
    """The usual radius, lowered to keep faint edges, and raised to cover the noise.

    The second is for adaptive bandwidths, which start narrower and widen where it is not quiet.
    """
    hr, noise, growth = USUAL_HR, 0.0, _growth(layout, enlargement)
    measure = partial(_sample, values=values, tile_length=round(_TILE * growth))
    if samples := [sample for sample in survey(measure) if sample]:
        sizes, noises, textures, edges = zip(*samples, strict=True)
        noise, texture = _weighted_median(noises, sizes), _weighted_median(textures, sizes)
        if len(heights := np.concatenate(edges)):
            contrast = _weighted_median(heights, heights)
            hr = min(hr, max(_HR_PER_CONTRAST * contrast, _HR_PER_TEXTURE * texture))

    def covering(hr: float, noise: float) -> float:
        return float(f"{min(max(hr, _HR_PER_NOISE * noise, _LEAST_HR), 1):.2g}")

    return covering(hr, noise), covering(_ADAPTIVE_SHARE * hr, noise / _SCALE_IN_NOISE)


def choose_min_size(enlargement: float | None, max_size: int | None) -> int:
    size = USUAL_MIN_SIZE * (enlargement or 1) ** 2
    return min(round(float(f"{size:.2g}")), max_size // 3 if max_size else 2**62)


def _sample(frame: Frame, values: ValueRange, tile_length: int) -> _Sample | None:
    if frame.mask is not None and not frame.mask.any():
        return None
    directions = [_strips(frame, values, turned) for turned in (False, True)]
    noise, size = _quantile([_distances(strips, 1) for strips in directions], _NOISE_QUANTILE)
    # From each tile to the next but one, as the tile between may hold the edge.
    steps = [_distances(_tiles(strips, tile_length), 2) for strips in directions]
    peaks = np.concatenate([_peaks(heights) for heights in steps])
    return _Sample(size, noise, _quantile(steps, 0.5)[0], peaks[peaks > _EDGE_PER_NOISE * noise])


def _strips(frame: Frame, values: ValueRange, turned: bool) -> np.ndarray:
    """Colours as bands × strips × across × along, in rows or else in columns."""
    axis = 2 if turned else 1
    used: np.ndarray = np.ones((len(frame.pixels), frame.pixels.shape[axis]), bool)  # each line
    if frame.mask is not None:
        used = np.logical_or.reduce(frame.mask, 3 - axis)
    planes = _spread(used.sum(1), _PLANES)
    thickness = min(_TILE, used.shape[1])
    starts = _spread(used[planes].sum(0), _STRIPS).clip(max=used.shape[1] - thickness)
    lines = (starts[:, None] + np.arange(thickness)).ravel()

    def picked(array: np.ndarray) -> np.ndarray:
        return array.swapaxes(1, axis)[planes[:, None], lines]

    mask = None if frame.mask is None else picked(frame.mask)
    colours = colours_of(Frame(frame.layout, picked(frame.pixels), mask), values)
    return colours.reshape(len(colours), -1, thickness, colours.shape[-1])


def _spread(counts: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced indices among those whose count is not zero."""
    found = np.flatnonzero(counts)
    count = min(most, len(found))
    return found[(2 * np.arange(count) + 1) * len(found) // (2 * count)]


def _distances(colours: np.ndarray, gap: int) -> np.ndarray:
    differences = colours[..., gap:] - colours[..., :-gap]
    return np.sqrt(np.square(differences, out=differences).sum(0))


def _tiles(strips: np.ndarray, length: int) -> np.ndarray:
    """Their mean colours, as bands × strips × along."""
    lines = strips.mean(2)
    stop = lines.shape[-1] // length * length
    return np.sum([lines[..., start:stop:length] for start in range(length)], 0) / length


def _peaks(heights: np.ndarray) -> np.ndarray:
    around = np.full((len(heights), heights.shape[1] + 4), np.nan, heights.dtype)
    around[:, 2:-2] = heights
    outdone = (around[:, 1:-3] >= heights) | (around[:, 3:-1] > heights)
    sloping = 2 * np.fmin(around[:, :-4], around[:, 4:]) > heights  # a shade is no edge
    return heights[~outdone & ~sloping]


def _quantile(parts: list[np.ndarray], share: float) -> tuple[float, int]:
    """Of the values that are not NaN, with their number."""
    values = np.concatenate([part[~np.isnan(part)] for part in parts])
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank]) if len(values) else 0.0, len(values)


def _weighted_median(values: ArrayLike, weights: ArrayLike) -> float:
    order = np.argsort(values)
    totals = np.cumsum(np.take(weights, order), dtype=float)
    return float(np.take(values, order[np.searchsorted(totals, totals[-1] / 2)]))


def for_superpixels(
    count: int, hs: float | Auto, min_size: int, executor: Executor, reach: float
) -> tuple[float, int]:
    """The hs and min_size for about so many in a frame. `reach` is the kernel's, in bandwidths."""
    in_frames = np.reshape(executor.survey(pixels_in_use), (executor.n_frames, -1)).sum(1)
    # By the frame that has the fewest pixels: the others can merge down to the count.
    fewest = min(in_frames[in_frames > 0].tolist(), default=0)
    layout, area = executor.layout, max(fewest / count, 1)
    min_size = min(min_size, int(_SMALLEST_SHARE * area))
    if hs != "auto":
        return hs, min_size
    extents = np.multiply(layout.shape, layout.spacing)[-layout.ndim :]
    size, side = area * math.prod(layout.spacing[-layout.ndim :]), 0.0
    for axes, extent in zip(range(layout.ndim, 0, -1), sorted(extents), strict=True):
        if (side := size ** (1 / axes)) <= extent:
            break
        size /= extent  # a superpixel spans this axis
    side /= 1 + side / max(extents)  # the frame draws patches inward, and so costs a row of them
    hs = _rounded(side / _SUPERPIXEL_SIDE / reach, 3, layout)
    if hs < _LONE_PIXELS * min(layout.spacing[-layout.ndim :]):
        min_size = min(min_size, 1)
    return hs, min_size


def adaptive_scales(colours: np.ndarray, radii: Sequence[float]) -> np.ndarray:
    """Factors on the bandwidths, inverse to the share of nearby pixels that are alike."""
    from scipy.ndimage import uniform_filter

    alike, seen = np.zeros((2, *colours.shape[1:]), np.float32)
    for axis, radius in enumerate(radii, 3 - len(radii)):
        for probe in _PROBES:
            gap = max(round(probe * radius), 1)
            here, there = ((..., part, *[slice(None)] * (2 - axis)) for part in np.s_[:-gap, gap:])
            r2 = np.square(colours[here] - colours[there]).sum(0)
            for side in (here, there):
                alike[side] += r2 <= 1 - probe**2
                seen[side] += ~np.isnan(r2)
    patch = [min(2 * round(radius / 2) + 1, 255) for radius in (0, *radii)[-3:]]
    alike, seen = (uniform_filter(count, patch).clip(0) + 1e-3 for count in (alike, seen))
    return np.minimum(_NEUTRAL_DENSITY * seen / alike, LARGEST_SCALE).astype(colours.dtype)

"""Read a stain: whether it fills the cells or lines them, and where its background begins."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bmsseg.base.geometry import extreme_nearby
from bmsseg.cells.spreading import CostMap
from bmsseg.compiled.indexing import counting_sort
from bmsseg.image.sampling import noise_level

# Lengths in nuclear diameters.
_BLUR = 0.05  # but at least a pixel
_RING = 0.1, 0.35  # around a nucleus, where its cell's own brightness is read
_FAR = 1.5  # from every nucleus, where there is mostly background
_RAY, _RAYS = 2.5, 16
_HAZE_RINGS = 0.1, 0.2, 0.35, 0.5

_SURE = 4  # standard deviations of the noise
_DIMMEST = 0.25  # a cell ends where the stain falls to this share of that around its nucleus
_SPILL = 0.15  # while the stain changes by this share a pixel, it is still the nuclei's
# The haze of a stained nucleus stays under these shares of its brightness: in the first of those
# rings, and where it levels off.
_NEAR_HAZE, _FAR_HAZE = 0.4, 0.05
_MEMBRANE = 1.0  # a membrane rises above the cell by this many times the cell's own height
_DESCENT = 0.3  # a cell ends this far down the outside of its membrane
_LEAST_BLANK = 0.004  # of the pixels; a smaller patch cannot be taken for the background
_SAMPLES = 2**16


class Nuclei(NamedTuple):
    labels: np.ndarray  # from 1, without gaps
    nearest: np.ndarray  # the label, for every pixel
    distances: np.ndarray  # to it, in diameters
    diameter: float  # of a typical one, in pixels
    sides: tuple[float, ...]  # of a pixel

    def medians(self, values: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Of the chosen pixels that are nearest to each label from 1; NaN if there are none."""
        owners, count = self.nearest[where], self.labels.max()
        by_value = np.argsort(chosen := values[where])
        by_owner = counting_sort(owners[by_value].astype(np.int64), count + 1)[0]
        ordered = np.append(chosen[by_value[by_owner]], np.nan)
        sizes = np.bincount(owners, minlength=count + 1)[1:]
        return ordered[np.where(sizes > 0, np.cumsum(sizes) - sizes // 2 - 1, -1)]

    def means(self, values: np.ndarray, where: np.ndarray) -> np.ndarray:
        owners, count = self.nearest[where], self.labels.max() + 1
        sums, sizes = (np.bincount(owners, each, count)[1:] for each in (values[where], None))
        return sums / np.where(sizes > 0, sizes, np.nan)


def read_stain(bands: np.ndarray, used: np.ndarray, nuclei: Nuclei) -> CostMap:
    """`bands` come last, and several are added up. `used` is False where masked."""
    blur = max(_BLUR * nuclei.diameter, 1) / np.array(nuclei.sides)
    outside = used & (nuclei.labels == 0) & np.isfinite(bands).all(-1)
    outside &= ~_blanked(bands)
    if not outside.any():
        return _cost_map(np.ones(used.shape), np.zeros(used.shape), nuclei, floors=np.inf)
    summed, unclipped = _summed(bands, outside)
    stained = used & (nuclei.labels > 0) & np.isfinite(unclipped)
    zones = np.where(outside, np.digitize(nuclei.distances, _HAZE_RINGS, right=True), 0)
    spill = _spill(summed, outside, nuclei)
    nuclei = nuclei._replace(distances=np.maximum(nuclei.distances - spill, 0))
    outside &= nuclei.distances > 0
    stain, noise = _smoothed(summed, outside, blur)
    far = outside & (nuclei.distances > _FAR)
    lighting = _lighting(stain, far, noise)
    stain -= lighting
    unclipped = np.where(stained, unclipped, summed) - lighting
    own = _around_each(stain, outside, nuclei)
    if far.mean() > 0.2 and np.median(own) < np.median(_some(stain, far)) - 2 * _SURE * noise:
        stain, own, unclipped = -stain, -own, -unclipped  # dark cells on a light ground
    walls, lowest = _walls(stain, nuclei), np.quantile(_some(stain, outside), 0.01)
    rises, seen = walls - own, ~np.isnan(walls)
    lined = rises > np.maximum(_MEMBRANE * (own - lowest), (_SURE + 1) * noise)
    if seen.any() and lined[seen].mean() >= 0.5:
        rises = np.where(lined, rises, np.median(rises[lined]))
        return _between_membranes(stain, own, rises, nuclei)
    ground, is_real = _background(stain, own, noise, outside, nuclei)
    levels = [nuclei.means(unclipped, part) for part in (stained, *(zones == k for k in (1, 2, 3)))]
    bare, is_nuclear = _only_in_nuclei(*np.subtract(levels, min(ground, lowest + _SURE * noise)))
    floors = np.maximum(_DIMMEST * (own - ground), _SURE * noise)
    floors = np.where(bare, np.inf, floors) if is_real or is_nuclear else None
    return _within_cytoplasm(stain - ground, own - ground, floors, noise, outside, blur, nuclei)


def _only_in_nuclei(
    within: np.ndarray, near: np.ndarray, middle: np.ndarray, far: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Which nuclei have only their own haze around them; and whether that is the stain's rule.

    Haze is faint, and keeps falling from ring to ring. Cytoplasm is bright, or levels off.
    """
    plateau = np.fmax(2 * far - middle, far / 2)
    # How bright a nucleus would have to be, to cast what lies around it.
    needed = np.nan_to_num(np.fmax(near / _NEAR_HAZE, plateau / _FAR_HAZE)).clip(0)
    within = np.nan_to_num(within).clip(0)
    if needed.sum() >= within.sum():
        return needed < within / 2, False
    typical = np.average(within, weights=within)  # a dim nucleus lies in the others' haze
    return needed < 2 * np.maximum(within, typical), True


def _around_each(stain: np.ndarray, outside: np.ndarray, nuclei: Nuclei) -> np.ndarray:
    """The stain of each nucleus's own cell."""
    inner, outer = _RING
    rim = nuclei.medians(stain, outside & (nuclei.distances <= inner + 0.5 / nuclei.diameter))
    ring = (nuclei.distances > inner) & (nuclei.distances <= outer + 1 / nuclei.diameter)
    own = nuclei.medians(stain, outside & ring)
    lowest = np.quantile(_some(stain, outside), 0.01)
    # A thin cytoplasm ends within the ring.
    own = np.where(np.isnan(own) | (rim - lowest > 2 * (own - lowest)), rim, own)
    return np.nan_to_num(own, nan=np.median(_some(stain, outside)))


def _cost_map(
    costs: np.ndarray,
    heights: np.ndarray,
    nuclei: Nuclei,
    floors: np.ndarray | float = -np.inf,
    descents: np.ndarray | float = np.inf,
) -> CostMap:
    each = np.zeros(nuclei.labels.max() + 1, np.float32)
    # A nucleus may be a hole in the stain, and larger than its label.
    bridges = nuclei.distances <= _RING[0] + 1 / nuclei.diameter
    floors, descents = (each + np.asarray(limit, np.float32) for limit in (floors, descents))
    return CostMap(costs.astype("f4"), heights.astype("f4"), floors, descents, bridges)


def _some(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    chosen = values[where]
    return chosen[:: len(chosen) // _SAMPLES + 1]


def _blanked(bands: np.ndarray) -> np.ndarray:
    """Rectangles of the lowest value: a margin, or the box of a scale bar."""
    lowest = (bands == np.nanmin(bands.reshape(-1, bands.shape[-1]), 0)).all(-1)
    blank = np.zeros(lowest.shape, bool)
    if not _LEAST_BLANK * lowest.size < lowest.sum() < lowest.size / 2:
        return blank
    for axis in (-1, -2):
        blank |= lowest.all(axis, keepdims=True)
    pieces, _ = ndimage.label(lowest & ~blank)
    areas, boxes = np.bincount(pieces.ravel())[1:], ndimage.find_objects(pieces)
    for index in np.flatnonzero(areas > _LEAST_BLANK * lowest.size):
        blank[boxes[index]] |= areas[index] > 0.9 * pieces[boxes[index]].size
    # A background can be just as flat, but it also lies between the cells, or they have no noise.
    rest = np.where(lowest, np.nan, bands[..., 0]).reshape(-1, *lowest.shape[-2:])
    return blank & (blank.sum() > 0.8 * lowest.sum() and noise_level(rest) > 0)


def _summed(bands: np.ndarray, outside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band by its range outside the nuclei: without hot pixels, and with all its height."""
    total, unclipped = np.zeros((2, *outside.shape), np.float32)
    for band in np.moveaxis(bands, -1, 0):
        low, high = np.quantile(_some(band, outside).astype(float), [0.01, 0.999])
        span = high - low or float(np.ptp(band[outside].astype(float))) or 1.0
        with np.errstate(invalid="ignore", over="ignore"):  # masked pixels may hold anything
            shares = ((band - low) / span).astype(np.float32)
            total += np.nan_to_num(shares.clip(-1, 1.5))
            unclipped += shares
    return total, unclipped


def _spill(stain: np.ndarray, outside: np.ndarray, nuclei: Nuclei) -> float:
    """How far the nuclei's own brightness or darkness reaches beyond their labels."""
    near = outside & (nuclei.distances < _RING[1])
    values = _some(stain, near)
    rings = np.ceil(_some(nuclei.distances, near) * nuclei.diameter - 0.2)
    reaches = np.unique(rings)
    levels = [np.median(values[rings == reach]) for reach in reaches]
    within, passed = np.median(_some(stain, nuclei.labels > 0)), 0
    for inner, outer in pairwise(levels):
        if (inner - outer) * np.sign(within - outer) <= _SPILL * abs(outer):
            break
        passed += 1
    # A stain that falls all the way to the background may be a thin cytoplasm.
    ends_in_a_cell = 0 < passed < len(levels) - 1 and levels[passed] > _SPILL * abs(within) / 4
    return (reaches[passed - 1] + 0.2) / nuclei.diameter if ends_in_a_cell else 0.0


def _smoothed(stain: np.ndarray, outside: np.ndarray, blur: np.ndarray) -> tuple[np.ndarray, float]:
    """From the pixels outside the nuclei alone; and the noise that is left."""
    total = stain * outside
    planes = np.where(outside, total, np.nan).reshape(-1, *outside.shape[-2:])
    gain = np.prod(np.maximum(2 * np.sqrt(np.pi) * blur, 1)) ** -0.5
    weights = ndimage.gaussian_filter(outside.astype(np.float32), blur, truncate=3)
    stain = ndimage.gaussian_filter(total, blur, truncate=3) / np.maximum(weights, 1e-6)
    # Rounding or clipping can hide the noise of a dark background.
    return stain, max(noise_level(planes) * gain, 0.002)


def _lighting(stain: np.ndarray, far: np.ndarray, noise: float) -> np.ndarray | float:
    """A slope or a vignette, as a quadratic surface through the background, about its median."""
    if far.mean() < 0.2:
        return 0.0
    y, x = np.ix_(*(np.linspace(-1, 1, n, dtype=np.float32) for n in stain.shape[-2:]))
    terms = [np.ones((1, 1), np.float32), y, x, y * y, x * x, y * x]
    places = np.unravel_index(np.flatnonzero(far)[:: far.sum() // 4096 + 1], far.shape)
    design = np.transpose([np.broadcast_to(term, far.shape)[places] for term in terms])
    values = stain[places]
    near = np.ones(len(values), bool)
    for _ in range(6):  # each round leaves out the half that lies furthest from the surface
        weights = np.linalg.lstsq(design[near], values[near])[0]
        misses = np.abs(values - design @ weights)
        near = misses <= np.median(misses)
    if np.median(misses) > 2 * noise + 0.01:  # what is far from the nuclei is no background
        return 0.0
    fitted = design[near] @ weights
    surface = sum(np.float32(weight) * term for weight, term in zip(weights, terms, strict=True))
    return np.clip(surface, *np.quantile(design @ weights, [0, 1])) - float(np.median(fitted))


def _walls(stain: np.ndarray, nuclei: Nuclei) -> np.ndarray:
    """For each nucleus, how high the stain rises in most directions before another is met."""
    labels, count = nuclei.labels, nuclei.labels.max()
    places = np.nonzero(labels)
    areas = np.bincount(labels[places])[1:]
    centres = [np.bincount(labels[places], along)[1:] / areas for along in places]
    radii = np.linspace(0, (_RAY + 0.5) * nuclei.diameter, 64)
    rays = np.exp(2j * np.pi * np.arange(_RAYS) / _RAYS)[:, None] * radii
    steps = [0 * rays.real, rays.imag, rays.real][-labels.ndim :]
    at = [
        np.rint(centre[:, None, None] + step / side).astype(np.intp)
        for centre, step, side in zip(centres, steps, nuclei.sides, strict=True)
    ]
    within = np.all([(a >= 0) & (a < n) for a, n in zip(at, labels.shape, strict=True)], 0)
    spots = tuple(a * within for a in at)
    met = labels[spots] * within
    stopped = np.logical_or.accumulate(
        (met > 0) & (met != np.arange(1, count + 1)[:, None, None]), 2
    )
    counts = within & ~stopped & (nuclei.distances[spots] > _RING[0])
    peaks = np.where(counts, stain[spots], -np.inf).max(2)
    whole = (within[..., -1] | stopped[..., -1]) & counts.any(2)  # it did not leave the image
    ordered = np.sort(np.where(whole, peaks, np.nan), 1)
    walls = ordered[np.arange(count), whole.sum(1) // 4]
    return np.where(whole.sum(1) >= _RAYS // 3, walls, np.nan)


def _between_membranes(
    stain: np.ndarray, own: np.ndarray, rises: np.ndarray, nuclei: Nuclei
) -> CostMap:
    """`rises` says how far each cell's membrane stands above its `own` stain."""
    heights = (stain - np.median(own)) / np.median(rises)
    costs = 1 + (8 * np.maximum(heights, 0)) ** 3
    descents = _DESCENT * np.append(0, rises / np.median(rises))
    return _cost_map(costs, heights, nuclei, descents=descents)


def _within_cytoplasm(
    heights: np.ndarray,
    own: np.ndarray,
    floors: np.ndarray | None,
    noise: float,
    outside: np.ndarray,
    blur: np.ndarray,
    nuclei: Nuclei,
) -> CostMap:
    """Each cell has its `own` height, and ends at its floor. Without a background there is none."""
    is_real = floors is not None
    floors = np.full(len(own) + 1, -np.inf) if floors is None else np.append(0, floors)

    # An edge counts by its share of the brightness there, and against the cells' own texture.
    relative = np.log(np.maximum(heights, 0) + float(max(0.2 * np.median(own), 2 * _SURE * noise)))
    slopes = sum(
        (np.gradient(relative, axis=axis) * blur[axis].item()) ** 2
        for axis in np.flatnonzero(np.greater(heights.shape, 1))
    )
    lit = outside & (heights > floors[nuclei.nearest])
    usual = max(np.quantile(_some(np.asarray(slopes), lit), 0.3) if lit.any() else 0, 1e-5)
    costs = 1 + np.minimum(slopes / float(8 * usual), 30) ** 2

    if is_real:  # blur makes a halo around a cell, whose edge is halfway down to the background
        size = 2 * np.ceil(3 * blur).astype(int) + 1
        top, bottom = (
            ndimage.uniform_filter(extreme_nearby(extreme, heights, size.tolist()), size // 2 | 1)
            for extreme in (np.maximum, np.minimum)
        )
        halo = (heights < 0.42 * top) & (bottom < 0.1 * top)
        heights = np.where(halo, np.minimum(heights, 0), heights)
    return _cost_map(costs, heights, nuclei, floors)


def _background(
    stain: np.ndarray, own: np.ndarray, noise: float, outside: np.ndarray, nuclei: Nuclei
) -> tuple[float, bool]:
    """The level of what is much darker than the cells; and whether that lies between them."""
    values, distances = _some(stain, outside), _some(nuclei.distances, outside)
    ground = float(np.quantile(values, 0.01))
    for _ in range(5):
        stained = own[own > ground + 2 * _SURE * noise]
        cells = np.quantile(stained, 0.25) if len(stained) else np.inf
        dark = values <= ground + 0.4 * (cells - ground)
        ground = float(np.median(values[dark]))
    rings = (dark[distances <= max(reach, distances.min())] for reach in _RING)
    avoids_nuclei = min(ring.mean() for ring in rings) < 0.4 * dark.mean()
    return ground, bool(avoids_nuclei or (distances[dark] > _FAR).mean() > 0.15)

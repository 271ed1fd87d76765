"""Bring values of any exposure and lighting to the range that a model's network takes.

The image is cut into cells. Their medians give the background, and their contrasts give the span.
No few cells can set either, so glare or lettering changes nothing elsewhere.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmsseg.networks.resizing import resized
from bmsseg.objects.cleaning import View

_CELL, _SAMPLES = 32, 8  # pixels along a cell's side, and how many of them give its median
_REACH = 2  # cells; the background is a median over far more than an object
_BRIGHT_CELLS = 0.75  # the quantile of the cells' contrasts that is the span
_NOISE_STEPS = 8  # a span covers so many mean steps between neighbours: noise is never stretched
_ALIKE = 4  # bands whose spans are within this factor share one, so that colours keep their hue
_CROWDED, _GROUND_AND_TOP = 0.2, (0.12, 0.99)  # a height, and quantiles
# In spans. Beyond the first, values are compressed, since one image may hold dim and bright cells.
LINEAR, _BRIGHTEST = 0.25, 30


class Exposure(NamedTuple):
    background: np.ndarray  # of each cell and band
    span: np.ndarray  # of each band
    least_span: np.ndarray
    height: float  # near 0 on a dark background, and near 1 on a light one


class _Cells(NamedTuple):
    """What the cells of one plane show, for each band."""

    background: np.ndarray
    noise: np.ndarray  # of the whole plane
    above: np.ndarray  # how far each cell's values rise above the background
    below: np.ndarray


def exposure_of(view: View) -> Exposure:
    return exposure_of_planes([view])


def exposure_of_planes(views: Sequence[View]) -> Exposure:
    """One for all planes of a volume, since many of them may show nothing but haze and noise."""
    first = views[0]
    exposure = _pooled([_cells(view.values, view.typical) for view in views], first.least_span)
    if first.typical is not first.mask and (exposure.span <= 1.5 * exposure.least_span).all():
        # The objects are saturated.
        exposure = _pooled([_cells(view.values, view.mask) for view in views], first.least_span)
    return _in_a_crowd(views, exposure) if first.glows and exposure.height > _CROWDED else exposure


def _in_a_crowd(views: Sequence[View], exposure: Exposure) -> Exposure:
    """Where objects fill most of a volume, the median lies on them, and the ground below that."""
    rises = []
    for view in (view.zoomed(1 / 3) for view in views):  # which takes off most of the noise
        rise = view.values - resized(exposure.background, view.values.shape[:2])
        rises.append(rise.reshape(-1, rise.shape[2]) if view.mask is None else rise[view.typical])
    if not sum(map(len, rises)):
        return exposure
    low, high = np.quantile(np.concatenate(rises), _GROUND_AND_TOP, 0).astype(np.float32)
    span = np.maximum(exposure.span, high - low)
    return Exposure(exposure.background + low, span, exposure.least_span, _CROWDED / 2)


def network_input(view: View, exposure: Exposure | None = None) -> np.ndarray:
    background, span, _, height = exposure or exposure_of(view)
    scaled = view.values - resized(background, view.values.shape[:2])
    if view.unseen:
        scaled[np.abs(scaled) < view.unseen] = 0
    return compressed(np.divide(scaled, span, out=scaled), height, view.mask)


def compressed(scaled: np.ndarray, height: float, mask: np.ndarray | None) -> np.ndarray:
    """The bands, then one that tells the height. Masked pixels are 0, as is all around an image."""
    image = np.empty((*scaled.shape[:2], scaled.shape[2] + 1), np.float32)
    size = np.minimum(np.abs(scaled), _BRIGHTEST) / LINEAR
    size += np.sqrt(size * size + 1)  # NumPy's own arcsinh takes several times as long
    image[..., :-1] = np.copysign(np.log(size, out=size), scaled, out=size)
    image[..., -1] = 0.5 + height
    if mask is not None:
        image[~mask] = 0
    return image


def _cells(values: np.ndarray, typical: np.ndarray | None) -> _Cells:
    cells = [max(round(length / _CELL), 1) for length in values.shape[:2]]
    places = np.ix_(*map(evenly_within, values.shape[:2], np.multiply(cells, _SAMPLES)))
    samples = values[places]
    # Diagonal steps, so that rows which were repeated or interpolated hide no noise.
    following = tuple(
        np.minimum(at + 1, n - 1) for at, n in zip(places, values.shape, strict=False)
    )
    steps = np.abs(values[following] - samples)
    if typical is not None:
        samples[~typical[places]] = steps[~(typical[places] & typical[following])] = np.nan
    background = _background(_median(_by_cell(samples)))
    noise = _median(_by_cell(steps).mean(-1).reshape(-1, values.shape[-1]).T)
    return _Cells(background, noise, *_contrasts(values, typical, background))


def _pooled(planes: Sequence[_Cells], least_span: float) -> Exposure:
    shown = [plane for plane in planes if not np.isnan(plane.noise).all()]  # not wholly masked
    backgrounds, noises, aboves, belows = zip(*shown or planes, strict=True)
    background, noise = (
        np.nan_to_num(_median(np.stack(parts, -1)) if planes[1:] else parts[0])
        for parts in (backgrounds, noises)
    )
    least = np.maximum(_NOISE_STEPS * noise, max(least_span, 1e-20))
    above, below = np.concatenate(aboves), np.concatenate(belows)
    contrasts = np.maximum(above, below)
    # A cell counts by how far it stands out of the noise, so a few objects are enough.
    weights = np.log(np.clip(2 * contrasts / least, 1, 8))
    order = np.argsort(contrasts, 0)
    passed = np.cumsum(np.take_along_axis(weights, order, 0), 0)
    bands = np.arange(len(least))
    span = contrasts[order[np.argmax(passed >= _BRIGHT_CELLS * passed[-1], 0), bands], bands]
    span = np.maximum(span, least)
    span = np.where(span > 1e-20, np.minimum(span.max(), _ALIKE * span), span.max())
    darker, both = ((weights * np.minimum(part / span, 1)).sum() for part in (below, above + below))
    return Exposure(background, span, least, float(darker / both) if both else 0.5)


def evenly_within(length: int, count: int) -> np.ndarray:
    return (2 * np.arange(count) + 1) * length // (2 * count)


def _by_cell(samples: np.ndarray) -> np.ndarray:
    """Rows × columns of cells × bands × the cell's samples."""
    rows, columns, bands = samples.shape
    cells = samples.reshape(rows // _SAMPLES, _SAMPLES, columns // _SAMPLES, _SAMPLES, bands)
    return cells.transpose(0, 2, 4, 1, 3).reshape(len(cells), -1, bands, _SAMPLES**2)


def _median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, and without NaN. `np.nanmedian` is slow, and warns where all are."""
    ordered = np.sort(values, -1)
    count = np.count_nonzero(ordered == ordered, -1, keepdims=True)
    halves = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], -1), -1)
    return (halves[..., 0] + halves[..., 1]) / 2


def _background(medians: np.ndarray) -> np.ndarray:
    """A running median of the cells. Their slope is taken off first, or the edges would lag."""
    rows, columns, bands = medians.shape
    plane = np.zeros_like(medians)
    for axis, along in enumerate(np.ogrid[:rows, :columns]):
        if medians.shape[axis] > 2 * _REACH:
            slope = _median(np.diff(medians, axis=axis).reshape(-1, bands).T)
            plane += along[..., None] * np.nan_to_num(slope)
    level = np.full((rows + 2 * _REACH, columns + 2 * _REACH, bands), np.nan, np.float32)
    level[_REACH:-_REACH, _REACH:-_REACH] = medians - plane
    around = sliding_window_view(level, (2 * _REACH + 1,) * 2, (0, 1))
    smooth = _median(around.reshape(rows, columns, bands, -1))
    if np.isnan(smooth).any():
        usual = np.nan_to_num(_median(level.reshape(-1, bands).T))
        smooth = np.where(np.isnan(smooth), usual, smooth)
    return smooth + plane


def _contrasts(
    values: np.ndarray, typical: np.ndarray | None, background: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Cells × bands: how far means of 2 × 2 pixels rise above the background, and fall below."""
    atypical = None if typical is None else ~typical
    if min(values.shape[:2]) >= 2:
        values, atypical = _halved(values) / 4, None if atypical is None else _halved(atypical)
    cells, away = background.shape[:2], values - resized(background, values.shape[:2])
    if atypical is not None:  # with its blurred rim
        for _ in range(2):
            atypical[1:] |= atypical[:-1]
            atypical[:-1] |= atypical[1:]
            atypical[:, 1:] |= atypical[:, :-1]
            atypical[:, :-1] |= atypical[:, 1:]
        away[atypical] = 0
    rows, columns = (np.arange(n) * side // n for n, side in zip(cells, away.shape, strict=False))
    highest, lowest = (
        extreme.reduceat(extreme.reduceat(away, rows), columns, 1).reshape(-1, away.shape[-1])
        for extreme in (np.maximum, np.minimum)
    )
    return np.maximum(highest, 0), np.maximum(-lowest, 0)


def _halved(values: np.ndarray) -> np.ndarray:
    """Sums of 2 × 2 pixels."""
    rows = values[:-1:2] + values[1::2]
    return rows[:, :-1:2] + rows[:, 1::2]

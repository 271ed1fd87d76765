"""Random crops of labelled images, varied as a microscope or a camera would vary them."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bmsseg.networks.resizing import resized_volume
from bmsseg.objects.cleaning import View, view_of, views_of_planes
from bmsseg.objects.exposure import (
    Exposure,
    evenly_within,
    exposure_of,
    exposure_of_planes,
    network_input,
)
from bmsseg.objects.haze import clear_views
from bmsseg.objects.votes import Scale

_MOST_SKIPPED = 0.7  # below this zoom, `cut` would skip pixels, and takes a halved copy
_THICKNESS = 4  # of a section, in the network's pixels
_MOST_SECTIONS = 48  # across each axis
_ABRUPT = 0.7  # of the fullest plane's labelled area


class LabelledImage:
    """The source of crops: one plane, with its exposure and its objects' sizes."""

    def __init__(self, view: View, labels: np.ndarray, shared: Exposure | None = None) -> None:
        """The sections of a volume have its exposure, which is `shared`."""
        self.view, self.labels, self._shared = view, labels, shared
        exposure = shared or exposure_of(view)
        self.middle = np.median(exposure.background, (0, 1))
        self.span, self.height = exposure.span, exposure.height
        centres, radii = shapes_of(labels)
        present = np.flatnonzero(np.bincount(labels.ravel())[1:]) + 1
        self.centres, self.diameters = centres[present], 2 * radii[present]

    @classmethod
    def of(
        cls, pixels: np.ndarray, labels: np.ndarray, mask: np.ndarray | None = None
    ) -> "LabelledImage":
        return cls(view_of(np.atleast_3d(pixels), mask), labels)

    @cached_property
    def diameter(self) -> float:
        return float(np.median(self.diameters))

    @cached_property
    def halved(self) -> "LabelledImage":
        view = self.view.zoomed(0.5)
        nearest = map(evenly_within, self.labels.shape, view.values.shape)
        return LabelledImage(view, self.labels[np.ix_(*nearest)], self._shared)

    def suiting(self, zoom: float) -> tuple["LabelledImage", float]:
        """The copy to cut from, and the zoom that is left to do."""
        return self.halved.suiting(2 * zoom) if zoom < _MOST_SKIPPED else (self, zoom)


class Crop(NamedTuple):
    values: np.ndarray  # about 0 on the background, and 1 at the source's span
    height: float | None  # the source's; without one, the crop's own exposure is measured
    labels: np.ndarray
    mask: np.ndarray

    def network_input(self, bands: int) -> np.ndarray:
        if self.height is None:
            # Faint JPEG blocks stay, so that the network learns to ignore them too.
            image = network_input(view_of(self.values, self.mask)._replace(unseen=0))
        else:
            view = View(self.values.astype(np.float32, copy=False), self.mask, self.mask)
            own = exposure_of(view)
            span = np.maximum(own.least_span, 1)
            image = network_input(view, own._replace(span=span, height=self.height))
        return image if image.shape[-1] > bands else image[..., [0] * bands + [1]]


def shapes_of(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each label from 0: its centroid, and the radius of a disc of its area."""
    flat, areas = labels.ravel(), np.maximum(np.bincount(labels.ravel()), 1)
    sums = [np.bincount(flat, along.ravel()) for along in np.indices(labels.shape)]
    return np.transpose(sums) / areas[:, None], np.sqrt(areas / np.pi)


def random_factor(rng: np.random.Generator, most: float) -> float:
    """A factor between 1 / `most` and `most`."""
    return float(most ** rng.uniform(-1, 1))


def cut(source: LabelledImage, side: int, zoom: float, rng: np.random.Generator) -> Crop:
    """Turned, mirrored and stretched at random, and mostly around an object."""
    source, zoom = source.suiting(zoom)
    angle = rng.integers(4) * math.pi / 2 + (rng.random() < 0.5) * rng.uniform(0, math.pi / 2)
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    stretch = random_factor(rng, 1.2)
    matrix = turn * [stretch, rng.choice([-1, 1]) / stretch] / zoom
    shape, half = np.array(source.labels.shape), side / 2 / zoom
    centre = rng.random(2) * shape
    if len(source.centres) and rng.random() < 0.85:
        centre = rng.choice(source.centres) + rng.uniform(-0.7, 0.7, 2) * half
    margin = np.minimum(half, shape / 2)
    middle = np.clip(centre, margin, shape - margin) - 0.5
    steps = np.arange(side) - (side - 1) / 2
    places = [
        np.add.outer((steps * down + at).astype(np.float32), (steps * right).astype(np.float32))
        for (down, right), at in zip(matrix, middle, strict=True)
    ]
    return _sampled(source, *places)


def _sampled(source: LabelledImage, rows: np.ndarray, columns: np.ndarray) -> Crop:
    """Linear in the values, and nearest in the labels. SciPy takes several times as long."""
    height, width, bands = source.view.values.shape
    y, x = np.clip(rows, 0, height - 1), np.clip(columns, 0, width - 1)
    mask = (np.abs(y - rows) <= 0.5) & (np.abs(x - columns) <= 0.5)
    top, left = np.floor(y), np.floor(x)
    down, right, first = y - top, x - left, top.astype(np.intp) * width + left.astype(np.intp)
    nearest = first + (down > 0.5) * width + (right > 0.5)
    if source.view.mask is not None:
        mask &= source.view.mask.take(nearest)
    flat = source.view.values.reshape(-1, bands)
    a, b, c, d = (
        flat.take(first + step, 0, mode="clip").transpose(2, 0, 1).copy()
        for step in (0, 1, width, width + 1)
    )
    upper, lower = a + right * (b - a), c + right * (d - c)
    values = ((upper + down * (lower - upper)).transpose(1, 2, 0) - source.middle) / source.span
    labels = source.labels.take(nearest).astype(np.intp) * mask
    return Crop(values, source.height, labels, mask)


def blurred(values: np.ndarray, sigma: float | tuple[float, float]) -> np.ndarray:
    return ndimage.gaussian_filter(values.astype(np.float32), sigma, truncate=2.5, axes=(0, 1))


def waves(side: int, length: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise of about unit spread, whose features are `length` pixels across."""
    knots = math.ceil(side / length) + 4
    places = np.arange(side)[:, None] / length + 1.5
    distances = (places + rng.random() - np.arange(knots)).astype(np.float32)
    bumps = np.exp(-np.minimum(distances**2, 16))
    return 0.8 * bumps @ rng.standard_normal((knots, knots), np.float32) @ bumps.T


def reexposed(crop: Crop, rng: np.random.Generator) -> Crop:
    """With other gains, contrast, lighting, focus and noise."""
    values, (side, _, bands) = crop.values, crop.values.shape
    if rng.random() < 0.4:
        values = np.sign(values) * 0.1 * ((1 + 10 * np.abs(values)) ** random_factor(rng, 1.3) - 1)
    gains = random_factor(rng, 1.5) * 1.15 ** rng.uniform(-1, 1, bands)
    values = values * np.asarray(gains, np.float32)
    if rng.random() < 0.3:
        values *= np.exp(0.3 * waves(side, 70, rng))[..., None]
    if rng.random() < 0.3:
        values += rng.uniform(0, 0.12) * waves(side, 100, rng)[..., None]
    values += rng.normal(0, 0.02) + np.asarray(rng.normal(0, 0.01, bands), np.float32)
    if rng.random() < 0.2:
        values = ndimage.gaussian_filter(values, rng.uniform(0.4, 1.4), axes=(0, 1))
    if rng.random() < 0.3:
        grain = rng.standard_normal((side, side, rng.choice([1, bands])), np.float32)
        values += 0.08 * rng.random() ** 2 * grain
    # Alone, a crop is exposed as a small image would be, or a block with little in it.
    if crop.height is None or rng.random() < 0.25:
        return crop._replace(values=values, height=None)
    height = float(np.clip(crop.height + rng.normal(0, 0.06), 0, 1))
    return crop._replace(values=values, height=height)


def from_the_side(crop: Crop, diameter: float, rng: np.random.Generator) -> Crop:
    """As a stack shows it: blurred along z, noisy in each plane, and interpolated between them."""
    side, apart = len(crop.labels), rng.uniform(1.2, min(5.5, 1.3 + diameter / 4))
    sigma = rng.uniform(0.03, 0.2) * diameter + 0.3
    values = ndimage.gaussian_filter1d(crop.values, sigma, 0)
    values += np.float32(rng.uniform(0, 0.4)) * blurred(values, (min(2.5 * sigma, 12), 2))
    places = np.arange(0, side - 0.5, apart).round().astype(int)
    planes = values[places]
    planes += np.float32(0.15 * rng.random() ** 2) * rng.standard_normal(planes.shape, np.float32)
    at = np.interp(np.arange(side), places, np.arange(len(places)))
    first, share = at.astype(int), (at % 1).astype(np.float32)[:, None, None]
    values = planes[first] * (1 - share) + planes[np.minimum(first + 1, len(places) - 1)] * share
    if rng.random() < 0.5:
        return crop._replace(values=values)
    return Crop(values.transpose(1, 0, 2), crop.height, crop.labels.T, crop.mask.T)


def labelled_planes(truth: np.ndarray) -> np.ndarray | None:
    """Which planes were labelled, or None if all were.

    Whole objects taper towards their ends. Labels that stop at their full size were left off there.
    """
    boxes = [box for box in ndimage.find_objects(truth) if box]
    extents = np.array([[side.stop - side.start for side in box] for box in boxes])
    if len(boxes) and np.median(extents[:, 1:].min(1)) == 1 < np.median(extents[:, 0]):
        raise ValueError("the labels lie in side views: label planes from above, or whole objects")
    areas = np.count_nonzero(truth, (1, 2))
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(areas)[0])]
    ends = [
        areas[end] / areas[run].max()
        for run in runs
        for end in (run.start, run.stop - 1)
        if 0 < end < len(areas) - 1 or run.stop - run.start == 1
    ]
    return np.flatnonzero(areas) if ends and np.median(ends) >= _ABRUPT else None


def sections_of(
    pixels: np.ndarray,
    mask: np.ndarray | None,
    truth: np.ndarray,
    planes: np.ndarray | None,
    scale: Scale,
) -> Iterator[LabelledImage]:
    """At the network's scale, and with one exposure. Side views need all planes labelled."""
    glows = bool(truth.any() and pixels[truth > 0].mean() > np.nanmean(pixels[truth == 0]))
    zoom = min(scale.zoom, 1)
    views = [view._replace(glows=glows).zoomed(zoom) for view in views_of_planes(pixels, mask)]
    if scale.side_views:
        depth, *sides = np.multiply(scale.sides, scale.zoom)
        views, _ = clear_views(views, (depth, *np.divide(sides, zoom)))
    exposure = exposure_of_planes(views)
    values = np.stack([view.values for view in views])
    seen = scale.seen(truth.shape)
    for axis in range(3 if scale.side_views and planes is None else 1):
        shape = list(values.shape[:3])
        if planes is None and scale.side_views:
            shape[axis] = min(math.ceil(seen[axis] / _THICKNESS), shape[axis])
        slabs = np.moveaxis(resized_volume(values, shape), axis, 0)
        at = evenly_within(truth.shape[axis], len(slabs))
        size = [length for other, length in enumerate(seen) if other != axis]
        nearest = np.ix_(*map(evenly_within, np.delete(truth.shape, axis), size))
        for k in _chosen(np.moveaxis(truth, axis, 0)[at]) if planes is None else planes:
            used = None if mask is None else mask.take(at[k], axis)[nearest]
            view = View(resized_volume(slabs[k : k + 1], (1, *size))[0], used, used)
            yield LabelledImage(view, truth.take(at[k], axis)[nearest], exposure)


def _chosen(sections: np.ndarray) -> np.ndarray:
    """Those with objects, and those beside them, whose haze is no object."""
    near = np.flatnonzero(ndimage.binary_dilation(sections.any((1, 2)), iterations=2))
    near = near if len(near) else np.arange(len(sections))
    return near[evenly_within(len(near), min(len(near), _MOST_SECTIONS))]

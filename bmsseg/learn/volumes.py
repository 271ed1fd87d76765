"""A labelled volume as the sections that the network learns from."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from bmsseg.learn.crops import Source
from bmsseg.networks.resizing import resized_volume
from bmsseg.objects.cleaning import View, views_of_planes
from bmsseg.objects.exposure import evenly_within, exposure_of_planes
from bmsseg.objects.votes import Scale

_THICKNESS = 4  # of a section, in the network's pixels
_MOST_SECTIONS = 48  # across each axis
_ABRUPT = 0.7  # of the fullest plane's labelled area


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
) -> Iterator[Source]:
    """At the network's scale, and with one exposure. Side views need all planes labelled."""
    glows = bool(truth.any() and pixels[truth > 0].mean() > np.nanmean(pixels[truth == 0]))
    zoom = min(scale.zoom, 1)
    views = [view._replace(glows=glows).zoomed(zoom) for view in views_of_planes(pixels, mask)]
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
            yield Source(view, truth.take(at[k], axis)[nearest], exposure)


def _chosen(sections: np.ndarray) -> np.ndarray:
    """Those with objects, and those beside them, whose haze is no object."""
    near = np.flatnonzero(ndimage.binary_dilation(sections.any((1, 2)), iterations=2))
    near = near if len(near) else np.arange(len(sections))
    return near[evenly_within(len(near), min(len(near), _MOST_SECTIONS))]

"""Align a mask, markers or weights with an image by their place, if they have their own pixels.

Each pixel of the image takes the value of the one in which its centre lies.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.geometry import Box, shape_of
from bmsseg.base.units import metres_in
from bmsseg.image.picture import Picture, shape_without_bands, window_of
from bmsseg.image.place import Place

_LATTICE = 16  # pixels; between points so far apart, a change of projection is taken as linear
_PIXELS_AT_ONCE = 2**20
_SAME = 1e-3  # of a pixel
_ARRAYS = "pixels", "mask", "band_masks", "opacity"

# From positions along the image's last axes to those along the layer's. 0 is a pixel's corner.
Locate = Callable[[list[np.ndarray]], list[np.ndarray]]


class Alignment(NamedTuple):
    locate: Locate
    ndim: int  # how many of the last spatial axes it moves
    header: Picture  # the layer's

    def window(self, read: Callable[[Box], Picture], box: Box) -> Picture:
        """The layer over a box of the image's last `ndim` axes. `read` gives a part of it."""
        shape = shape_without_bands(self.header)
        lead, own = shape[: -self.ndim], shape[-self.ndim :]
        centres = np.ix_(*(np.arange(side.start, side.stop) + 0.5 for side in box))
        places = [np.floor(np.nan_to_num(at, nan=-1)) for at in self.locate(list(centres))]
        inside = np.ones(shape_of(box), bool)
        for at, length in zip(places, own, strict=True):
            inside &= (at >= 0) & (at < length)
        indices = [at.clip(0, n - 1).astype(np.intp) for at, n in zip(places, own, strict=True)]
        needed = [slice(int(at.min()), int(at.max()) + 1) for at in indices]
        bands = self.header.pixels.shape[len(shape) :]
        part = read((*(slice(0, n) for n in lead), *needed, *(slice(0, n) for n in bands)))
        picks = (
            *[slice(None)] * len(lead),
            *np.broadcast_arrays(*(at - at.min() for at in indices), inside)[:-1],
        )

        def taken_from(values: Any) -> Any:
            if values is None:
                return None
            taken = values[picks]
            taken[(*[slice(None)] * len(lead), ~inside)] = 0
            return taken

        maps = {name: taken_from(getattr(part, name)) for name in _ARRAYS}
        return replace(part, **maps)

    def whole(self, layer: Picture, shape: tuple[int, ...]) -> Picture:
        """`shape` is the image's, without bands. Strips bound the memory that positions take."""
        first, *rest = shape[-self.ndim :]
        step, read = _PIXELS_AT_ONCE // int(np.prod(rest)) + 1, partial(window_of, layer)
        strips = [
            self.window(read, (slice(at, min(at + step, first)), *(slice(0, n) for n in rest)))
            for at in range(0, first, step)
        ]
        axis = len(shape_without_bands(layer)) - self.ndim
        names = [n for n in _ARRAYS if getattr(layer, n) is not None]
        joined: Any = {n: np.concatenate([getattr(s, n) for s in strips], axis) for n in names}
        return replace(layer, **joined, transform=None, spacing=None, place=Place())


def aligned(layer: Picture, image: Picture) -> Picture:
    """On the image's pixels, if it has a place of its own."""
    alignment = alignment_of(layer, image)
    return alignment.whole(layer, shape_without_bands(image)) if alignment else layer


def alignment_of(layer: Picture, image: Picture) -> Alignment | None:
    """None where the layer lies pixel on pixel, or where nothing says how it lies."""
    own, shape = shape_without_bands(layer), shape_without_bands(image)
    if min(len(own), len(shape)) < 2:
        return None
    if layer.transform and image.transform:
        from bmsseg.image.globe import systems_differ

        onto, back = _on_the_map(image.transform), np.linalg.inv(_on_the_map(layer.transform))
        if systems_differ(image.crs, layer.crs):
            return Alignment(partial(_reprojected, onto, (image.crs, layer.crs), back), 2, layer)
        matrix = back @ onto
    elif (pair := _voxel_affines(layer, image)) and min(len(own), len(shape)) > 2:
        matrix = np.linalg.inv(pair[0]) @ pair[1]
    elif own[-2:] in image.place.levels or _cover_the_same(layer, image):
        matrix = np.diag([*np.divide(own[-2:], shape[-2:]), 1])
    else:
        return None
    ndim = len(matrix) - 1
    corners = np.array([(*corner, 1) for corner in product(*((0, n) for n in shape[-ndim:]))])
    if own[-ndim:] == shape[-ndim:] and np.abs(corners @ matrix.T - corners).max() < _SAME:
        return None
    return Alignment(partial(_moved, matrix), ndim, layer)


def _on_the_map(transform: tuple[float, ...]) -> np.ndarray:
    """From row and column to x and y."""
    a, b, c, d, e, f = transform
    return np.array([[b, a, c], [e, d, f], [0, 0, 1]])


def _voxel_affines(*pictures: Picture) -> list[np.ndarray]:
    """From plane, row and column to a patient's space, in metres; none unless all have one."""
    to_centres = np.array([[0, 0, 1, -0.5], [0, 1, 0, -0.5], [1, 0, 0, -0.5], [0, 0, 0, 1]])
    found = []
    for picture in pictures:
        voxels = picture.place.voxels
        if voxels is None or voxels.affine is None or voxels.shape[2] == 1:
            return []
        metres = metres_in(picture.unit) or 1e-3
        found.append(np.diag([metres] * 3 + [1]) @ voxels.affine @ to_centres)
    return found


def _cover_the_same(first: Picture, second: Picture) -> bool:
    """Whether their pixels' sizes say that they show the same field, to a pixel of the coarser."""
    sides, extents = [], []
    for picture in first, second:
        if not (picture.spacing and (metres := metres_in(picture.unit))):
            return False
        sides.append(np.multiply(picture.spacing[-2:], metres))
        extents.append(sides[-1] * shape_without_bands(picture)[-2:])
    return bool((np.abs(extents[0] - extents[1]) < np.maximum(*sides)).all())


def _moved(matrix: np.ndarray, positions: list[np.ndarray]) -> list[np.ndarray]:
    return [
        sum((factor * at for factor, at in zip(row, positions, strict=False) if factor), row[-1])
        for row in matrix[:-1]
    ]


def _reprojected(
    onto: np.ndarray, systems: tuple[Any, Any], back: np.ndarray, positions: list[np.ndarray]
) -> list[np.ndarray]:
    """The lattice is fixed to the image, so that any window of it gets the same pixels."""
    from rasterio.crs import CRS

    from bmsseg.image.globe import between, transformed

    cells = [at.ravel() / _LATTICE for at in positions]
    starts = [int(along[0]) for along in cells]
    nodes = [np.arange(start, int(at[-1]) + 2) for start, at in zip(starts, cells, strict=True)]
    x, y = np.broadcast_arrays(*_moved(onto, list(np.ix_(*(_LATTICE * n for n in nodes)))))
    x, y = transformed(*systems, x, y)[:2]
    if CRS.from_user_input(systems[1]).is_geographic:  # it may run from 0 to 360°, or past 180°
        west = min(np.linalg.inv(back)[0, 2], 180)
        x = np.where(x < west - 90, x + 360, x)
    inner = [at - start for at, start in zip(cells, starts, strict=True)]
    return [between(values, *inner) for values in _moved(back, [x, y])]

"""A volume as a 2-D image of its brightest values."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bmsseg.base.geometry import Box
from bmsseg.base.spelling import spelled
from bmsseg.image.picture import Picture, shape_without_bands, stand_in, values_of
from bmsseg.io.lazy import LazyPicture
from bmsseg.io.messages import StrPath, notice, reading

_PLANES_AT_ONCE = 16


def projected(image: LazyPicture, name: StrPath) -> LazyPicture:
    header, read, grain = image
    axis = int(header.time_axis == 0)
    if len(shape_without_bands(header)) - axis < 3:
        with reading(name):
            notice(
                "it has no planes to project; if it is a volume, say so with "
                + spelled("axes", "ZYX")
            )
        return image
    shape = list(header.pixels.shape)
    planes = shape.pop(axis)
    flat = replace(
        header,
        pixels=stand_in(tuple(shape), header.pixels.dtype),
        channel_axis=-1 if len(shape) - axis > 2 else None,
        spacing=header.spacing and header.spacing[-2:],
        place=header.place._replace(voxels=None),
        bare=False,
    )
    step = max(grain[axis], _PLANES_AT_ONCE) if grain else planes
    slabs = [slice(start, min(start + step, planes)) for start in range(0, planes, step)]
    grain = grain and (*grain[:axis], *grain[axis + 1 :])
    return LazyPicture(flat, partial(_read, flat, read, slabs), grain)


def _read(header: Picture, read: Callable[[Box], Picture], slabs: list[slice], box: Box) -> Picture:
    """Voxels without data do not count, and a pixel has data if one of its voxels has."""
    axis, used = int(header.time_axis == 0), list[np.ndarray]()
    highest, shown = list[np.ndarray](), list[np.ndarray]()
    for slab in slabs:
        part = read((*box[:axis], slab, *box[axis:]))
        values, mask = values_of(part), part.mask
        if mask is None:
            mask = np.broadcast_to(True, values.shape[: axis + 3])
        else:
            values = values.copy()
            values[~mask] = _lowest(values.dtype)
        top = np.fmax.reduce(values, axis)
        highest = [np.fmax.reduce([top, *highest])]
        if part.true_values is not None:  # each pixel looks as the voxel that gave its value
            at = (values == np.expand_dims(top, axis)).argmax(axis, keepdims=True)
            own = np.take_along_axis(part.pixels, at, axis).squeeze(axis)
            shown = [np.where(top == highest[0], own, shown[0]) if shown else own]
        used = [np.any([mask.any(axis), *used], 0)]
    return replace(
        header,
        pixels=(shown or highest)[0],
        true_values=highest[0] if shown else None,
        mask=None if used[0].all() else used[0],
    )


def _lowest(dtype: np.dtype) -> float:
    return np.nan if dtype.kind == "f" else 0 if dtype.kind == "b" else np.iinfo(dtype).min

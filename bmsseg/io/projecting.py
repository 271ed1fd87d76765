"""A volume as a 2-D image of its brightest values."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bmsseg.base.errors import spelled
from bmsseg.base.geometry import Box
from bmsseg.image.picture import Picture, shape_without_bands, stand_in, values_of
from bmsseg.io.messages import StrPath, notice, reading
from bmsseg.io.stored import LazyPicture

_PLANES_AT_ONCE = 16


def projected(image: LazyPicture, name: StrPath) -> LazyPicture:
    header, read, chunks = image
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
    step = max(chunks[axis], _PLANES_AT_ONCE) if chunks else planes
    slabs = [slice(start, min(start + step, planes)) for start in range(0, planes, step)]
    chunks = chunks and (*chunks[:axis], *chunks[axis + 1 :])
    return LazyPicture(flat, partial(_read, flat, read, slabs), chunks)


def _read(header: Picture, read: Callable[[Box], Picture], slabs: list[slice], box: Box) -> Picture:
    """Voxels without data do not count, and a pixel has data if one of its voxels has."""
    axis = int(header.time_axis == 0)
    highest = shown = None
    used: Any = False
    for slab in slabs:
        part = read((*box[:axis], slab, *box[axis:]))
        values, mask = values_of(part), part.mask
        if mask is None:
            mask = np.broadcast_to(True, values.shape[: axis + 3])
        else:
            values = values.copy()
            values[~mask] = _lowest(values.dtype)
        top = np.fmax.reduce(values, axis)
        highest = top if highest is None else np.fmax(top, highest)
        if part.true_values is not None:  # each pixel looks as the voxel that gave its value
            at = (values == np.expand_dims(top, axis)).argmax(axis, keepdims=True)
            own = np.take_along_axis(part.pixels, at, axis).squeeze(axis)
            shown = own if shown is None else np.where(top == highest, own, shown)
        used = used | mask.any(axis)
    assert highest is not None
    pixels, true = (highest, None) if shown is None else (shown, highest)
    return replace(header, pixels=pixels, true_values=true, mask=None if used.all() else used)


def _lowest(dtype: np.dtype) -> float:
    return np.nan if dtype.kind == "f" else 0 if dtype.kind == "b" else np.iinfo(dtype).min

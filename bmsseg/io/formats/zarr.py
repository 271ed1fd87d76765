"""A Zarr folder: a plain array, or the full resolution of an OME-Zarr image."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.boxes import Box
from bmsseg.errors import require
from bmsseg.io.messages import UnreadableError
from bmsseg.io.raster import Raster, array_raster, stand_in
from bmsseg.picture import Picture


def open_zarr(path: Path) -> Raster:
    zarr = require("zarr", extra="dask", purpose="reading Zarr")
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        raster = array_raster(node)
    elif pyramids := node.attrs.get("ome", node.attrs).get("multiscales"):
        raster = _ome_raster(node, pyramids[0])
    else:
        example = next(iter(sorted(node.keys())), "NAME")
        raise UnreadableError(f"it is a Zarr group; name an array in it, as {path.name}/{example}")
    return raster._replace(read=partial(_read_if_present, path, raster.read))


def _read_if_present(path: Path, read: Any, box: Box) -> Picture:
    path.stat()  # on a worker that lacks the folder, Zarr would return its fill value
    return read(box)


def _ome_raster(group: Any, pyramid: dict[str, Any]) -> Raster:
    level = pyramid["datasets"][0]
    array = group[level["path"]]
    axes = [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")]
    names = [axis["name"].lower() for axis in axes]
    sizes = dict(zip(names, array.shape, strict=True))
    kept = [name for name in "zyxc" if sizes.get(name, 1) > 1 or name in "yx"]
    if beyond := [name for name in names if sizes[name] > 1 and name not in kept]:
        raise UnreadableError(
            f"it has an axis {beyond[0]!r} of length {sizes[beyond[0]]}, such as time; save each "
            "frame as an image of its own"
        )
    order = [names.index(name) for name in kept]
    steps = level.get("coordinateTransformations", ())
    scale = next((step["scale"] for step in steps if "scale" in step), None)
    spacing = scale and tuple(float(scale[axis]) for axis in order if names[axis] != "c")
    unit = axes[names.index("x")].get("unit")
    header = Picture(
        pixels=stand_in(tuple(array.shape[axis] for axis in order), array.dtype),
        channel_axis=-1 if "c" in kept else None,
    )
    read = partial(_read_ome, array, order, header.channel_axis)
    grain = tuple(array.chunks[axis] for axis in order)
    return Raster(replace(header, spacing=spacing, unit=unit), read, grain)


def _read_ome(array: Any, order: list[int], channel_axis: int | None, box: Box) -> Picture:
    index = tuple(box[order.index(axis)] if axis in order else 0 for axis in range(array.ndim))
    pixels = np.transpose(array[index], [sorted(order).index(axis) for axis in order])
    return Picture(pixels=pixels, channel_axis=channel_axis)

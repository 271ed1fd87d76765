"""A Zarr folder: an array, a group of arrays, or OME-Zarr's images and plates."""

import struct
from base64 import b64decode
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.errors import require
from bmsseg.image.arrays import letter_of, letters_of, names_among
from bmsseg.io.nodata import unpacked
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored, check_resolution, choose_series

_AXIS_TYPES = {"channel": "C", "time": "T"}
_STEPS = "coordinateTransformations"


def open_file(path: Path, options: ReadOptions) -> Stored:
    zarr = require("zarr", extra="bio", purpose="reading Zarr")
    root = zarr.open(path, mode="r")
    names = list(_images(root)) if isinstance(root, zarr.Group) else [""]
    name = names[choose_series(names, options.series)]
    node = root[name] if name else root
    if isinstance(node, zarr.Group):
        return _ome_image(node, options)
    check_resolution(options.resolution, 1)
    in_version_3 = getattr(node.metadata, "dimension_names", ())
    dimensions = node.attrs.get("_ARRAY_DIMENSIONS") or in_version_3
    letters = (options.named_axes and letters_of(dimensions or ())) or ""
    # xarray keeps the names of a dimension's entries in an array beside the image.
    folder, labels = name[: name.rfind("/") + 1], None
    if name and "C" in letters:
        labels = root.get(folder + dimensions[letters.index("C")])
    stored = _stored(node, letters, band_names=names_among(labels[:]) if labels else ())
    return _by_conventions(stored, node) if dimensions else stored


def _by_conventions(stored: Stored, array: Any) -> Stored:
    """xarray keeps NetCDF's attributes. In Zarr 2, the array's fill value stands for _FillValue."""
    attributes, fill = array.attrs, None
    packed = "scale_factor" in attributes or "add_offset" in attributes
    if array.metadata.zarr_format == 2 and array.metadata.fill_value is not None:
        fill = np.asarray(array.fill_value).item()
        fill = fill if fill or packed else None  # 0 is what other writers leave there
    fill = attributes.get("_FillValue", attributes.get("missing_value", fill))
    if isinstance(fill, str):  # a float, as JSON has no NaN
        (fill,) = struct.unpack("<d", b64decode(fill))
    stored = replace(stored, nodata=fill if isinstance(fill, int | float) else None)
    if not packed:
        return stored
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    return unpacked(stored, float(scale), float(offset))


def _stored(array: Any, axes: str, **fields: Any) -> Stored:
    return Stored(
        axes=axes,
        shape=array.shape,
        dtype=array.dtype,
        read=lambda box: Samples(np.asarray(array[box])),
        chunks=array.chunks,
        **fields,
    )


def _ome(group: Any) -> dict[str, Any]:
    return group.attrs.get("ome", group.attrs)


def _images(group: Any, within: str = "") -> Iterator[str]:
    """The paths of the images in a group, in the order of their numbers."""
    if "multiscales" in _ome(group):
        yield within.rstrip("/")
        return
    for name, member in sorted(group.members(), key=lambda pair: (len(pair[0]), pair[0])):
        if not hasattr(member, "shape"):
            yield from _images(member, f"{within}{name}/")
        elif len(member.shape) >= 2:
            yield within + name


def _ome_image(group: Any, options: ReadOptions) -> Stored:
    pyramid = _ome(group)["multiscales"][0]
    check_resolution(options.resolution, len(pyramid["datasets"]))
    level = pyramid["datasets"][options.resolution]
    array = group[level["path"]]
    axes, onward = _coordinates(pyramid)
    letters, full = _letters(axes), _scales(pyramid["datasets"][0].get(_STEPS, ()))
    scales, units = [*_scales(level.get(_STEPS, ())), *onward], [a.get("unit") for a in axes]
    # A scale is required, so writers that know none give 1.
    known = scales and (any(units) or np.any(np.not_equal([*full, *onward], 1)))
    lengths = {
        letter.upper(): (prod(factors), unit)
        for letter, unit, *factors in zip(letters, units, *scales, strict=True)
        if known
    }
    names = [each.get("label") or "" for each in _ome(group).get("omero", {}).get("channels", ())]
    shapes = [group[each["path"]].shape for each in pyramid["datasets"] if each["path"] in group]
    levels = [tuple(shape[letters.index(axis)] for axis in "YX") for shape in shapes]
    return _stored(array, letters, lengths=lengths, band_names=names, levels=levels)


def _coordinates(pyramid: dict[str, Any]) -> tuple[list[dict[str, Any]], list[Any]]:
    """The axes, and the scales that all levels share."""
    steps = pyramid.get(_STEPS, ())
    if "coordinateSystems" not in pyramid:  # before 0.6
        axes = pyramid.get("axes", "tczyx")
        return [a if isinstance(a, dict) else {"name": a} for a in axes], _scales(steps)
    systems = {each["name"]: each["axes"] for each in pyramid["coordinateSystems"]}
    own = pyramid["datasets"][0][_STEPS]
    intrinsic = _end(own[-1], "output")
    axes = systems.get(intrinsic) or next(iter(systems.values()))
    # Other systems place the image in a scene or an atlas, unless its own only counts pixels.
    if np.all(np.equal(_scales(own), 1)):
        for step in steps:
            others = systems.get(_end(step, "output"), ())
            if _end(step, "input") == intrinsic and len(others) == len(axes) and _scales([step]):
                units = (other.get("unit") for other in others)
                return [a | {"unit": u} for a, u in zip(axes, units, strict=True)], _scales([step])
    return axes, []


def _end(step: dict[str, Any], which: str) -> Any:
    """The name of the system that a transformation leads from or to."""
    end = step.get(which)
    return end.get("name") if isinstance(end, dict) else end


def _scales(steps: Sequence[dict[str, Any]]) -> list[Any]:
    """A sequence holds further steps."""
    inner = [scale for step in steps for scale in _scales(step.get("transformations", ()))]
    return [step["scale"] for step in steps if "scale" in step] + inner


def _letters(axes: list[dict[str, Any]]) -> str:
    """By type, and failing that by name. Space that is not named z, y and x lies in that order."""
    letters = [_AXIS_TYPES.get(a.get("type", "")) or letter_of(a["name"]) or "c" for a in axes]
    space = [i for i, axis in enumerate(axes) if axis.get("type") == "space"]
    if not {letters[i] for i in space} <= set("ZYX"):
        for i, letter in zip(space[::-1], "XYZ", strict=False):
            letters[i] = letter
    return "".join(letters)


def anchored(array: Any) -> Any:
    """An opened array on a local disk as any worker finds it; anything else as it is."""
    root = getattr(getattr(array, "store", None), "root", None)
    if not (isinstance(root, Path) and hasattr(array, "chunks")):
        return array
    return _Anchored(root.resolve(), array)


class _Anchored:
    """Zarr takes a chunk that it cannot find for one of fill values, even if all are missing."""

    def __init__(self, root: Path, array: Any) -> None:
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, array.chunks
        self._folder = root / array.path
        self._array = import_module("zarr").open_array(self._folder, mode="r")

    def __getitem__(self, box: Any) -> np.ndarray:
        self._folder.stat()
        return np.asarray(self._array[box])

"""Several files as one image: its bands, its frames or its planes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import hypot
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.errors import by_front_end, first_few, spelled, warn
from bmsseg.base.geometry import Box, shape_of
from bmsseg.image.alignment import Alignment, alignment_of
from bmsseg.image.picture import Picture, masks_of, shape_without_bands, stand_in, values_of
from bmsseg.io.catalogue import is_store, output_stem
from bmsseg.io.finding import (
    KNOWN_LABELS,
    LABELS,
    find_images,
    in_natural_order,
    without_by_products,
)
from bmsseg.io.messages import printable, reading
from bmsseg.io.opening import open_image
from bmsseg.io.ordering import check_one_image, differing_words, in_order
from bmsseg.io.projecting import projected
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import LazyPicture
from bmsseg.io.writers.replacing import outputs_in

_Read = Callable[[Box], Picture]
_SAME = 1e-3  # of a pixel
_MOST_HELD = 2**25  # bytes of decoded files; any further ones are decoded again when they are read


def images_in(folder: Path) -> list[Path]:
    """Not those of its subfolders."""
    with reading(folder):
        shown = [path for path in folder.iterdir() if not path.name.startswith(".")]
    files = [path for path in shown if path.is_file() or is_store(path)]
    ours = outputs_in(folder)
    files = [file for file in files if file.name not in ours] or files
    found, _ = find_images(without_by_products(files, KNOWN_LABELS))
    if not found:
        raise ValueError(f"there are no images in {printable(folder)}")
    return in_natural_order([file for each in found for file in each.members or [each.path]])


def files_to_stack(given: Sequence[Path], stack: str) -> list[Path]:
    """Files keep the order in which they were given, unless that is likely to be an accident."""
    if len(given) == 1 and given[0].is_dir() and not is_store(given[0]):
        return images_in(given[0])
    given = given if stack == "bands" else without_by_products(given, LABELS)
    names, natural = list(map(str, given)), in_natural_order(given)
    from_a_glob = names in (
        sorted(names),
        sorted(names, key=lambda n: re.sub(r"[\W_]", "", n.lower())),
    )
    if not from_a_glob or natural == list(given):
        return list(given)
    if stack == "bands":
        warn(f"the files are stacked in natural order: {first_few([p.name for p in natural], 5)}")
    return natural


def open_stack(files: Sequence[Path], options: ReadOptions, *, listed: bool) -> LazyPicture:
    """`options.stack` says as what. Only the first file gives notices.

    The files were `listed` by the user, or else are those of a folder.
    """
    if options.stack != "bands":
        evenly = options.likely_timed or options.stack == "depth"
        files = in_order(without_by_products(files, LABELS), listed=listed, evenly=evenly)
    alone = replace(
        options,
        stack=None,
        project=None if options.stack == "depth" else options.project,
        likely_timed=options.likely_timed and options.stack == "bands",
    )
    images = _opened(files, alone)
    if options.stack == "bands":
        return _as_bands(files, images)
    headers = [image.header for image in images]
    _check_alike(files, headers, str(options.stack))
    first, shape = headers[0], headers[0].pixels.shape
    ndim = len(shape_without_bands(first))
    if first.time_axis is not None or (options.stack == "depth" and ndim > 2):
        kind = "a volume" if first.time_axis is None else "a time series"
        raise ValueError(
            f"{printable(files[0])} is {kind} already, and cannot be stacked in {options.stack}: "
            f"say what its axes are with {spelled('axes')}, or take the files one by one with "
            + by_front_end(command="bmsseg batch", python="segment_folder")
        )
    header = replace(
        first,
        pixels=stand_in((len(files), *shape), first.pixels.dtype),
        channel_axis=-1 if shape[ndim:] else None,
        place=first.place._replace(voxels=None),
        bare=False,
    )
    if options.stack == "time":
        header = replace(header, time_axis=0)
    elif not options.project:  # the files do not say how far apart the planes are
        header = replace(header, spacing=None)
    chunks = np.max([image.chunks or shape for image in images], 0).tolist()
    read = partial(_read_layers, header, [image.read for image in images])
    stack = LazyPicture(header, read, (1, *chunks))
    return projected(stack, files[0]) if options.project and options.stack == "depth" else stack


def _opened(files: Sequence[Path], options: ReadOptions) -> list[LazyPicture]:
    images, room = list[LazyPicture](), _MOST_HELD
    for file in files:
        image = open_image(file, options, quiet=bool(images))
        if not image.chunks:  # it is decoded whole, and stays in memory for as long as it is open
            room -= image.header.pixels.nbytes
            if room < 0 or options.project:  # a projection's header hides its volume's size
                image = image._replace(read=partial(_read_anew, file, options))
        images.append(image)
    return images


def _as_bands(files: Sequence[Path], images: list[LazyPicture]) -> LazyPicture:
    if all(image.header.transform for image in images):
        finest = min(images, key=lambda image: hypot(*(image.header.transform or ())[:2]))
        images = [_on_grid(image, finest.header) for image in images]
    headers, reads, chunkings = zip(*images, strict=True)
    _check_alike(files, headers, "bands")
    if not headers[0].transform:  # on a map, they may be two dates
        check_one_image(files)
    header, ndim = _header_of_bands(files, headers), len(shape_without_bands(headers[0]))
    chunks = (
        (*np.max([each[:ndim] for each in chunkings], 0).tolist(), 1) if all(chunkings) else None
    )
    read = partial(_read_bands, header, reads, [each.pixels.shape[ndim:] for each in headers])
    return LazyPicture(header, read, chunks)


def _read_anew(file: Path, options: ReadOptions, box: Box) -> Picture:
    return open_image(file, options, quiet=True).read(box)


def _on_grid(image: LazyPicture, finest: Picture) -> LazyPicture:
    """A coarser raster of the same area, with each value repeated. Any other stays as it is."""
    header, (own, shape) = image.header, map(shape_without_bands, (image.header, finest))
    if own == shape or len(own) != 2 or len(shape) != 2 or not _same_system(header, finest):
        return image
    alignment = alignment_of(header, finest)
    assert alignment
    corners = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    found = alignment.locate(list(corners * np.array(shape)[:, None]))
    if np.abs(found - corners * np.array(own)[:, None]).max() >= 1:  # of its own pixels
        return image
    place = {name: getattr(finest, name) for name in ("transform", "geotags", "spacing", "place")}
    pixels = stand_in((*shape, *header.pixels.shape[2:]), header.pixels.dtype)
    chunks = image.chunks and tuple(
        -(-side * new // old)
        for side, new, old in zip(image.chunks, pixels.shape, header.pixels.shape, strict=True)
    )
    read = partial(_read_aligned, alignment, image.read)
    return LazyPicture(replace(header, pixels=pixels, **place), read, chunks)


def _read_aligned(alignment: Alignment, read: _Read, box: Box) -> Picture:
    def with_mask(own: Box) -> Picture:  # so that what lies outside the raster is masked
        part = read(own)
        if part.mask is not None:
            return part
        return replace(part, mask=np.ones(shape_of(own[:2]), bool))

    return alignment.window(with_mask, box[:2])


def _check_alike(files: Sequence[Path], headers: Sequence[Picture], stack: str) -> None:
    def size(header: Picture) -> str:
        shape = shape_without_bands(header) if stack == "bands" else header.pixels.shape
        return " × ".join(map(str, shape)) + ("" if header.time_axis is None else " in time")

    traits: dict[str, Callable[[Picture], Any]] = {
        "size": size,
        "place on the map": lambda header: _lies_as(header, headers[0]),
        "pixel size": lambda h: h.spacing and (*(f"{side:.4g}" for side in h.spacing), h.unit),
    }
    if stack != "bands":
        traits |= {
            "type": lambda h: h.pixels.dtype,
            "scale of values": lambda h: (h.scale, h.offset),
            "order of the bands": lambda header: _moves_a_band(header, headers[0]),
        }
    for trait, value_of in traits.items():
        usual, *others = map(value_of, headers)
        pairs = zip(files[1:], others, strict=True)
        if odd := [(printable(file), value) for file, value in pairs if value != usual]:
            values = f" ({odd[0][1]}, not {usual})" if trait in ("size", "type") else ""
            raise ValueError(
                f"cannot stack {first_few([name for name, _ in odd], 5)} with "
                f"{printable(files[0])}: the {trait} differs{values}; leave them out, or convert "
                "them to match (gdalwarp does that for maps)"
            )


def _moves_a_band(header: Picture, first: Picture) -> bool:
    names = first.band_names or ()
    pairs = zip(header.band_names or (), names, strict=False)
    return any(own and own != usual and own in names for own, usual in pairs)


def _lies_as(header: Picture, first: Picture) -> bool:
    if not (header.transform and first.transform):
        return header.transform == first.transform
    rows, columns = shape_without_bands(first)[-2:]
    apart = np.abs(np.array(header.transform) - first.transform) * ([columns, rows, 1] * 2)
    return bool(apart.max() < _SAME * hypot(*first.transform[:2]) and _same_system(header, first))


def _same_system(header: Picture, other: Picture) -> bool:
    from bmsseg.image.globe import systems_differ

    return bool(header.crs) == bool(other.crs) and not systems_differ(header.crs, other.crs)


def _header_of_bands(files: Sequence[Path], headers: Sequence[Picture]) -> Picture:
    """A band without a name that is its alone is called by what tells its file from the others."""
    first, shape = headers[0], shape_without_bands(headers[0])
    counts = [int(np.prod(header.pixels.shape[len(shape) :])) for header in headers]

    def joined(field: str, default: Any) -> tuple[Any, ...]:
        pairs = zip(headers, counts, strict=True)
        return tuple(v for h, count in pairs for v in getattr(h, field) or [default] * count)

    own = joined("band_names", "")
    stems = list(map(" ".join, zip(*differing_words(files), strict=True)))
    by_file = [
        # A small number would be taken for that of a band.
        printable(re.sub(r"^\d\d?$", r"file \g<0>", stem))
        + (f" {name or band}" if count > 1 else "")
        for stem, header, count in zip(
            stems or map(output_stem, files), headers, counts, strict=True
        )
        for band, name in enumerate(header.band_names or [""] * count, 1)
    ]
    names = (n if n and own.count(n) == 1 else other for n, other in zip(own, by_file, strict=True))
    scaled = any(header.scale for header in headers)
    return replace(
        first,
        pixels=stand_in((*shape, sum(counts)), np.result_type(*(h.pixels.dtype for h in headers))),
        channel_axis=-1,
        band_names=tuple(names),
        scale=joined("scale", 1.0) if scaled else None,
        offset=joined("offset", 0.0) if scaled else None,
        rgb_bands=None,
        bare=False,
    )


def _read_bands(
    header: Picture, reads: Sequence[_Read], bands: Sequence[tuple[int, ...]], box: Box
) -> Picture:
    boxes = [(*box[:-1], *(slice(0, count) for count in own)) for own in bands]
    parts = [read(own) for read, own in zip(reads, boxes, strict=True)]
    pixels = [p.pixels if own else p.pixels[..., None] for p, own in zip(parts, bands, strict=True)]
    masks = {}
    if any(part.mask is not None for part in parts):
        present = [
            np.broadcast_to(_present(p), own.shape) for p, own in zip(parts, pixels, strict=True)
        ]
        masks = masks_of(np.concatenate(present, -1))
    joined = np.concatenate(pixels, -1, dtype=header.pixels.dtype)
    if any(part.true_values is not None for part in parts):
        true = [values_of(p).reshape(own.shape) for p, own in zip(parts, pixels, strict=True)]
        masks["true_values"] = np.concatenate(true, -1)[..., box[-1]]
    return replace(header, pixels=joined[..., box[-1]], **masks)


def _present(part: Picture) -> np.ndarray:
    """Which values are there, in a shape that broadcasts against pixels with bands last."""
    if part.band_masks is not None:
        return part.band_masks
    return np.ones(1, bool) if part.mask is None else part.mask[..., None]


def _read_layers(header: Picture, reads: Sequence[_Read], box: Box) -> Picture:
    parts = [read(box[1:]) for read in reads[box[0]]]

    def stacked(field: str) -> Any:
        arrays = [getattr(part, field) for part in parts]
        if (some := next((array for array in arrays if array is not None), None)) is None:
            return None
        full = np.iinfo(some.dtype).max if field == "opacity" else True
        return np.stack([np.full_like(some, full) if array is None else array for array in arrays])

    maps = {field: stacked(field) for field in ("pixels", "mask", "opacity")}
    if any(part.band_masks is not None for part in parts):
        maps["band_masks"] = np.stack([np.broadcast_to(_present(p), p.pixels.shape) for p in parts])
    if any(part.true_values is not None for part in parts):
        maps["true_values"] = np.stack(list(map(values_of, parts)))
    return replace(header, **maps)

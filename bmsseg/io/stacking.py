"""Several files as one image: its bands, its frames or its planes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import hypot
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.errors import first_few, warn
from bmsseg.base.geometry import Box, shape_of
from bmsseg.image.alignment import Alignment, alignment_of
from bmsseg.base.spelling import by_front_end, spelled
from bmsseg.image.picture import Picture, masks_of, shape_without_bands, stand_in, values_of
from bmsseg.image.place import Place
from bmsseg.io.catalogue import is_store, output_stem
from bmsseg.io.finding import find_images, in_natural_order, without_by_products
from bmsseg.io.lazy import LazyPicture
from bmsseg.io.messages import printable, reading
from bmsseg.io.opening import open_image
from bmsseg.io.ordering import check_one_image, differing_words, in_order
from bmsseg.io.projecting import projected
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.writers.records import outputs_in

Read = Callable[[Box], Picture]
_SAME = 1e-3  # of a pixel


def images_in(folder: Path) -> list[Path]:
    """Not those of its subfolders."""
    with reading(folder):
        shown = [path for path in folder.iterdir() if not path.name.startswith(".")]
    files = [path for path in shown if path.is_file() or is_store(path)]
    ours = outputs_in(folder)
    files = [file for file in files if file.name not in ours] or files
    found, _ = find_images(without_by_products(files, masks=True))
    if not found:
        raise ValueError(f"there are no images in {printable(folder)}")
    return in_natural_order([file for each in found for file in each.members or [each.path]])


def files_to_stack(given: Sequence[Path], stack: str) -> list[Path]:
    """Files keep the order in which they were given, unless that is likely to be an accident."""
    if len(given) == 1 and given[0].is_dir() and not is_store(given[0]):
        return images_in(given[0])
    given = given if stack == "bands" else _without_masks(given)
    names, natural = list(map(str, given)), in_natural_order(given)
    by_a_shell = names in (
        sorted(names),
        sorted(names, key=lambda n: re.sub(r"[\W_]", "", n.lower())),
    )
    if not by_a_shell or natural == list(given):
        return list(given)
    if stack == "bands":
        warn(f"the files are stacked in natural order: {first_few([p.name for p in natural], 5)}")
    return natural


def _without_masks(files: Sequence[Path]) -> list[Path]:
    return without_by_products(files, masks=True, any_labels=True)


def open_stack(files: Sequence[Path], options: ReadOptions, *, listed: bool) -> LazyPicture:
    """`options.stack` says as what. Only the first file gives notices.

    The files were `listed` by the user, or else are those of a folder.
    """
    if options.stack != "bands":
        files = _without_masks(files)
        files = in_order(
            files, listed=listed, evenly=options.likely_timed or options.stack == "depth"
        )
    alone = replace(
        options,
        stack=None,
        project=None if options.stack == "depth" else options.project,
        likely_timed=options.likely_timed and options.stack == "bands",
    )
    headers, reads, grains = list[Picture](), list[Read](), []
    for file in files:
        header, read, grain = open_image(file, alone, quiet=bool(headers))
        headers.append(header)
        grains.append(grain)
        # A file that is decoded whole would stay in memory for as long as it is open.
        reads.append(read if grain else partial(_read_anew, file, alone))
    if options.stack == "bands" and all(header.transform for header in headers):
        finest = min(headers, key=lambda header: hypot(*(header.transform or ())[:2]))
        images = map(LazyPicture, headers, reads, grains)
        headers, reads, grains = map(list, zip(*(_on_grid(i, finest) for i in images), strict=True))
    _check_alike(files, headers, str(options.stack))
    if options.stack == "bands" and not headers[0].transform:  # where they may be two dates
        check_one_image(files)
    first, shape = headers[0], headers[0].pixels.shape
    if options.stack == "bands":
        header, ndim = _header_of_bands(files, headers), len(shape_without_bands(first))
        grain = (*np.max([g[:ndim] for g in grains if g], 0).tolist(), 1) if all(grains) else None
        read = partial(_read_bands, header, reads, [h.pixels.shape[ndim:] for h in headers])
        return LazyPicture(header, read, grain)
    if first.time_axis is not None or (options.stack == "depth" and _ndim(first) > 2):
        kind = "a volume" if first.time_axis is None else "a time series"
        raise ValueError(
            f"{printable(files[0])} is {kind} already, and cannot be stacked in {options.stack}: "
            f"say what its axes are with {spelled('axes')}, or take the files one by one with "
            + by_front_end(command="bmsseg batch", python="segment_folder")
        )
    header = replace(first, pixels=stand_in((len(files), *shape), first.pixels.dtype), bare=False)
    header = replace(
        header, channel_axis=-1 if shape[_ndim(first) :] else None, place=_place(first)
    )
    if options.stack == "time":
        header = replace(header, time_axis=0)
    elif not options.project:  # the files do not say how far apart the planes are
        header = replace(header, spacing=None)
    grain = np.max([grain or shape for grain in grains], 0).tolist()
    image = LazyPicture(header, partial(_read_layers, header, reads), (1, *grain))
    return projected(image, files[0]) if options.project and options.stack == "depth" else image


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
    grain = image.grain and tuple(
        -(-side * new // old)
        for side, new, old in zip(image.grain, pixels.shape, header.pixels.shape, strict=True)
    )
    read = partial(_read_laid, alignment, image.read)
    return LazyPicture(replace(header, pixels=pixels, **place), read, grain)


def _read_laid(alignment: Alignment, read: Read, box: Box) -> Picture:
    def with_mask(own: Box) -> Picture:  # so that what lies outside the raster is masked
        part = read(own)
        return (
            part if part.mask is not None else replace(part, mask=np.ones(shape_of(own[:2]), bool))
        )

    return alignment.window(with_mask, box[:2])


def _ndim(header: Picture) -> int:
    return len(shape_without_bands(header))


def _place(header: Picture) -> Place:
    return header.place._replace(voxels=None)


def _check_alike(files: Sequence[Path], headers: Sequence[Picture], stack: str) -> None:
    def size(header: Picture) -> str:
        shape = shape_without_bands(header) if stack == "bands" else header.pixels.shape
        return " × ".join(map(str, shape)) + " in time" * (header.time_axis is not None)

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
        printable(re.sub(r"^\d\d?$", r"file \g<0>", stem)) + f" {name or band}" * (count > 1)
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
    header: Picture, reads: Sequence[Read], bands: Sequence[tuple[int, ...]], box: Box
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


def _read_layers(header: Picture, reads: Sequence[Read], box: Box) -> Picture:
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

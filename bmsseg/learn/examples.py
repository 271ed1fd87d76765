"""Images with their true labels, from files or from memory, checked before any work."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.geometry import equivalent_diameter
from bmsseg.base.options import Options
from bmsseg.image.arrays import as_picture
from bmsseg.image.frame import Layout, layout_of
from bmsseg.image.picture import Picture, frames_of, window_of, without_bands
from bmsseg.io.label_maps import check_size, label_maps
from bmsseg.io.messages import about, printable
from bmsseg.io.opening import open_image
from bmsseg.io.read import load
from bmsseg.io.read_options import ReadOptions
from bmsseg.jobs.batch.pairing import pair_files
from bmsseg.labels.background import has_surrounding_label

_LEAST_PART = 512**2  # pixels
_STRIP_OF_A_VOLUME = 48


class Example(NamedTuple):
    """One frame."""

    name: str
    picture: Picture
    layout: Layout
    truth: np.ndarray
    planes: np.ndarray | None = None  # of a volume: those that were labelled, if not all

    def part(self, rows: slice, columns: slice) -> "Example":
        truth, axis = self.truth[..., rows, columns], self.layout.channel_axis
        box = [slice(None)] * (truth.ndim - 2) + [rows, columns]
        if axis is not None:
            box.insert(axis % (len(box) + 1), slice(None))
        layout = replace(
            self.layout, shape=(self.layout.shape[0], truth.shape[-2], truth.shape[-1])
        )
        return self._replace(
            picture=window_of(self.picture, tuple(box)), layout=layout, truth=truth
        )


def paired(first: Any, truth: Any) -> list[tuple[Any, Any]]:
    """Two folders or files, two lists, or one of each thing."""
    if _is_path(first) and _is_path(truth):
        return list(pair_files(Path(first), Path(truth)))
    ours, theirs = (list(each) if _is_many(each) else [each] for each in (first, truth))
    if len(ours) != len(theirs) or not ours:
        raise ValueError(
            f"there must be one truth for each image, and at least one, not {len(theirs)} for "
            f"{len(ours)}: give two lists, or two folders"
        )
    return list(zip(ours, theirs, strict=True))


def named(thing: Any, role: str, index: int) -> str:
    return printable(thing) if _is_path(thing) else f"{role} {index + 1}"


def truth_of(truth: Any, image: Picture, names: tuple[str, str]) -> list[np.ndarray]:
    """Each frame. `image` is a header without bands; `names` are its own and the truth's."""
    maps = label_maps(truth, names[1], image)
    check_size(maps, image, names)
    if any(map(has_surrounding_label, maps.frames)):
        warn(
            f"in {names[1]}, one object surrounds the others: if that is the background, set it to "
            "0, or it counts as an object"
        )
    return maps.frames


def load_examples(
    images: Any, truths: Any, options: Options, reading: ReadOptions
) -> list[Example]:
    examples = [
        example
        for index, pair in enumerate(paired(images, truths))
        for example in _frames(index, *pair, options=options, reading=reading)
    ]
    if not any(example.truth.any() for example in examples):
        raise ValueError("the labels hold no object: give each object a number or a colour")
    return examples


def _frames(
    index: int, image: Any, truth: Any, *, options: Options, reading: ReadOptions
) -> Iterator[Example]:
    names = named(image, "image", index), named(truth, "truth", index)
    if _is_path(image):
        image = load(open_image(image, reading), image, reading.max_pixels)
    with about(names[0], "learn from"):
        frames = frames_of(picture := as_picture(image, options))
        layout = layout_of(frames[0], options)
    truths = truth_of(truth, without_bands(picture, options.channel_axis), names)
    for frame, labels in zip(frames, truths, strict=True):
        yield Example(names[0], frame, layout, labels)


def median_diameter(examples: Sequence[Example]) -> float:
    """Of discs with the objects' areas; in a volume, with those in their fullest planes."""
    areas = np.concatenate([_greatest_areas(example.truth) for example in examples])
    return float(equivalent_diameter(np.median(areas[areas > 0]), 2))


def _greatest_areas(truth: np.ndarray) -> np.ndarray:
    planes, count = truth.reshape(-1, truth.shape[-2] * truth.shape[-1]), int(truth.max()) + 1
    return np.max([np.bincount(plane, minlength=count)[1:] for plane in planes], 0)


def _is_path(thing: Any) -> bool:
    return isinstance(thing, str | PathLike)


def _is_many(thing: Any) -> bool:
    """A list of rows is one image."""
    if not isinstance(thing, list | tuple):
        return False
    return not thing or _is_path(thing[0]) or hasattr(thing[0], "labels") or np.ndim(thing[0]) > 1


def hold_out(examples: Sequence[Example], share: float) -> tuple[list[Example], list[Example]]:
    """Those to learn from, and at least one other, evenly spread among those with objects."""
    labelled = [index for index, example in enumerate(examples) if example.truth.any()]
    held = _evenly(labelled, max(round(share * len(labelled)), 1))
    kept = [example for index, example in enumerate(examples) if index not in held]
    return kept, [examples[index] for index in held]


def hold_out_strips(
    examples: Sequence[Example], share: float
) -> tuple[list[Example], list[Example]]:
    """Each example loses that end of its longer side which has the fairest share of its objects."""
    kept, held = [], []
    for example in examples:
        rows, columns = example.truth.shape[-2:]
        width = max(round(share * max(rows, columns)), 1)
        if example.truth.ndim == 3:  # its planes are often small
            width = max(width, min(_STRIP_OF_A_VOLUME, max(rows, columns) // 3))
        ends = (slice(width, None), slice(width)), (slice(-width), slice(-width, None))
        ways = [
            [example.part(*(part, slice(None))[:: 1 if rows >= columns else -1]) for part in end]
            for end in ends
        ]
        fair = share * np.count_nonzero(example.truth)
        rest, strip = min(
            ways, key=lambda way: abs(np.log((np.count_nonzero(way[1].truth) + 1) / (fair + 1)))
        )
        kept.append(rest)
        held.append(strip)
    return kept, held


def thinned(examples: Sequence[Example], pixels: int) -> list[Example]:
    """An even choice of whole examples, with about so many pixels in all."""
    total = sum(example.truth.size for example in examples)
    if total <= pixels:
        return list(examples)
    labelled = [index for index, example in enumerate(examples) if example.truth.any()]
    count = min(max(len(examples) * pixels // total, 1), len(labelled))
    return [examples[index] for index in _evenly(labelled, count)]


def busiest_parts(examples: Sequence[Example], pixels: int) -> list[Example]:
    """About so many pixels in all, from where the objects are."""
    if sum(example.truth.size for example in examples) <= pixels:
        return list(examples)
    chosen = _evenly(range(len(examples)), min(pixels // _LEAST_PART, len(examples)))
    return [_busiest_part(examples[index], pixels // len(chosen)) for index in chosen]


def _evenly(items: Sequence[int], count: int) -> list[int]:
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]


def _busiest_part(example: Example, pixels: int) -> Example:
    planes, rows, columns = example.layout.shape
    pixels = max(pixels // planes, 1)
    height = min(rows, max(round(pixels**0.5), pixels // columns))
    width = min(columns, pixels // height)
    parts = [
        example.part(slice(top, top + height), slice(left, left + width))
        for top in range(0, rows - height + 1, -(-height // 2))
        for left in range(0, columns - width + 1, -(-width // 2))
    ]
    return max(parts, key=lambda part: np.count_nonzero(part.truth))

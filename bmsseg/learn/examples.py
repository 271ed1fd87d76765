"""Images with their true labels, from files or from memory, checked before any work."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.balls import equivalent_diameter
from bmsseg.base.errors import warn
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import frames_of, window_of, without_bands
from bmsseg.batch.pairing import pair_files
from bmsseg.inputs.frame import Layout, layout_of
from bmsseg.inputs.pictures import as_picture
from bmsseg.io.label_maps import check_size, label_maps
from bmsseg.io.messages import about, printable
from bmsseg.io.opening import open_image
from bmsseg.io.read import load
from bmsseg.io.read_options import ReadOptions
from bmsseg.options import Options
from bmsseg.regions.background import has_surrounding_label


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

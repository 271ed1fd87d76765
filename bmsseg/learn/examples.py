"""Images with their true labels, from files or from memory, checked before any work."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import frames_of, window_of
from bmsseg.inputs.frame import Layout, layout_of
from bmsseg.inputs.pictures import as_picture
from bmsseg.io.messages import about, printable
from bmsseg.io.opening import open_image
from bmsseg.io.read import load
from bmsseg.io.read_options import ReadOptions
from bmsseg.learn.label_maps import label_frames, on_background_0, read_labels
from bmsseg.learn.pairing import pair_files
from bmsseg.options import Options


class Example(NamedTuple):
    """One frame."""

    name: str
    picture: Picture
    layout: Layout
    truth: np.ndarray

    def part(self, rows: slice, columns: slice) -> "Example":
        truth, axis = self.truth[..., rows, columns], self.layout.channel_axis
        box = [slice(None)] * (truth.ndim - 2) + [rows, columns]
        if axis is not None:
            box.insert(axis % (len(box) + 1), slice(None))
        layout = replace(
            self.layout, shape=(self.layout.shape[0], truth.shape[-2], truth.shape[-1])
        )
        return Example(self.name, window_of(self.picture, tuple(box)), layout, truth)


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


def labels_of(labels: Any, name: str) -> list[np.ndarray]:
    return read_labels(Path(labels)) if _is_path(labels) else label_frames(labels, name)


def truth_of(truth: Any, name: str) -> list[np.ndarray]:
    return [on_background_0(frame, name) for frame in labels_of(truth, name)]


def frame_by_frame(
    truth: list[np.ndarray], shapes: Sequence[tuple[int, ...]], names: tuple[str, str]
) -> list[np.ndarray]:
    """The truth for frames of these shapes. Its own file may not say that it is a time series."""
    if len(truth) == 1 and truth[0].shape == (len(shapes), *shapes[0]):
        return list(truth[0])
    if len(shapes) == 1 and shapes[0] == (len(truth), *truth[0].shape):
        return [np.stack(truth)]
    if [frame.shape for frame in truth] != list(shapes):
        ours, theirs = (
            " × ".join(map(str, [len(each)] * (len(each) > 1) + list(each[0])))
            for each in (shapes, [frame.shape for frame in truth])
        )
        raise ValueError(
            f"{names[0]} is {ours} pixels, but {names[1]} is {theirs}: labels must have their "
            "image's size"
        )
    return truth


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
        frames = frames_of(as_picture(image, options))
        layout = layout_of(frames[0], options)
    shapes = [layout.shape[-layout.ndim :]] * len(frames)
    truths = frame_by_frame(truth_of(truth, names[1]), shapes, names)
    for frame, labels in zip(frames, truths, strict=True):
        yield Example(names[0], frame, layout, labels)


def median_diameter(examples: Sequence[Example]) -> float:
    """Of discs with the objects' areas."""
    areas = np.concatenate([np.bincount(example.truth.ravel())[1:] for example in examples])
    return 2 * float(np.sqrt(np.median(areas[areas > 0]) / np.pi))


def _is_path(thing: Any) -> bool:
    return isinstance(thing, str | PathLike)


def _is_many(thing: Any) -> bool:
    """A list of rows is one image."""
    if not isinstance(thing, list | tuple):
        return False
    return not thing or _is_path(thing[0]) or hasattr(thing[0], "labels") or np.ndim(thing[0]) > 1

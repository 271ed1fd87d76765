"""Another tool's labels as a result, which then gets every measure and output."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from bmsseg.base.errors import counted, warn
from bmsseg.base.options import Options, check_sizes
from bmsseg.image.frame import Frame
from bmsseg.image.picture import Picture, stand_in, without_bands
from bmsseg.image.value_range import ValueRange
from bmsseg.io.label_maps import LabelMaps, check_size, edited_maps, label_maps, warn_if_scattered
from bmsseg.io.messages import printable
from bmsseg.io.read_options import ReadOptions
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import ThreadExecutor
from bmsseg.labels.method import LabelledFrame
from bmsseg.labels.pieces import find_pieces, find_runs
from bmsseg.meanshift.convergence import FIXED_POINT, Convergence
from bmsseg.measure.scale import size_in_pixels, with_given_scale
from bmsseg.pipeline.pictures import shown_scene
from bmsseg.pipeline.resolving import Layers, loaded_layers, pixel_maps, with_size_limits
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.selection import selected
from bmsseg.pipeline.steps import Steps, post_process

_GREY = 96  # in which pictures show objects that have no image
_NO_STEPS = Convergence(steps=0, reason=FIXED_POINT, settled=1.0)
_SETTINGS = "min_size", "max_size", "exclude_border", "mask", "spacing", "unit"


def result_of_labels(
    labels: Any,
    image: Picture | None,
    options: Options,
    reading: ReadOptions,
    steps: Steps,
    layers: Layers | None = None,
) -> Result:
    """Only the options that describe the image, or that drop objects, have a meaning here."""
    name = printable(labels) if isinstance(labels, str | PathLike) else "labels"
    maps = label_maps(labels, name, image and without_bands(image, options.channel_axis), reading)
    warn_if_scattered(maps, name)
    if image is None:
        picture, options = _stand_in_image(maps), replace(options, channel_axis=-1, bands=None)
    else:
        picture, options = image, _with_axis_of_bands(options, image, maps.frames[0].shape)
        like = without_bands(image, options.channel_axis)
        if like.time_axis == 0 and maps.header.pixels.shape == like.pixels.shape[1:]:
            count = len(like.pixels)  # the same objects are measured in every frame
            maps = LabelMaps(
                maps.frames * count,
                maps.numbers * count,
                like,
                [[*each] * count for each in maps.layers],
            )
        check_size(maps, like, ("the image", name))
    layers = loaded_layers(options, reading.max_pixels) if layers is None else layers
    masks = pixel_maps(layers, picture, options)
    executor = ThreadExecutor.of(picture, options, masks, needs_all_bands=False)
    values = shown_scene(executor) if image else ValueRange((0,), (255,), "bands")
    executor.header = header = with_given_scale(
        _with_scale_of(executor.header, maps.header), options
    )
    least, most = (
        size_in_pixels(limit, getattr(options, limit) or 0, header, executor.layout, objects=True)
        for limit in ("min_size", "max_size")
    )
    check_sizes(least, most or None, objects=True)
    settings = options.settings() | {"min_size": least, "max_size": most}

    frames = [_frame(maps, at, executor.whole(at)) for at in range(len(maps.frames))]
    result = Result(
        executor=executor,
        frames=frames,
        numbers=maps.numbers,
        settings={n: v for n, v in settings.items() if n in _SETTINGS and v},
        values=values,
        has_background=not all(array.all() for array in maps.frames),
        connected=all(_is_connected(each) for f in frames for each in (f.labels, *f.layers)),
        has_image=image is not None,
    )
    hidden = result.areas() == 0
    cut = sum(frame.area for frame in frames) < sum(map(np.count_nonzero, maps.frames))
    if cut and options.mask is None:
        gone = f", and {counted(hidden.sum(), 'label')} entirely" if hidden.any() else ""
        warn(f"where the image has no data, the pixels of {name} are left out{gone}")
    steps = replace(steps, keep=~hidden, exclude_border=options.exclude_border)
    return post_process(result, with_size_limits(steps, options, executor, least, most))


def result_of_edits(result: Result, labels: Any) -> Result:
    """On the same image, with other labels in place of the result's own."""
    if result.cells or result.parents is not None:
        raise ValueError(
            "labels were edited, so they no longer fit their nuclei or tracks: pass them to "
            "from_labels, and grow or track that"
        )
    maps = edited_maps(labels, replace(result.header, pixels=stand_in(result.shape, np.int32)))
    frames = [_frame(maps, at, result.executor.whole(at)) for at in range(len(maps.frames))]
    edited = replace(
        result,
        frames=frames,
        numbers=maps.numbers,
        has_background=result.has_background or not np.all(labels),
        connected=all(_is_connected(frame.labels) for frame in frames),
    )
    return selected(edited, edited.areas() > 0)


def _stand_in_image(maps: LabelMaps) -> Picture:
    pixels = (np.reshape(maps.frames, maps.header.pixels.shape) > 0) * np.uint8(_GREY)
    return replace(maps.header, pixels=pixels, nodata=None, scale=None, offset=None)


def _with_axis_of_bands(options: Options, image: Picture, shape: tuple[int, ...]) -> Options:
    """The labels' shape tells what a plain array's axes are."""
    own = image.pixels.shape
    if not image.bare or options.channel_axis != -1 or len(own) < 3:
        return options
    axes = [axis for axis in range(len(own)) if own[:axis] + own[axis + 1 :] == shape]
    return replace(options, channel_axis=None if own == shape else axes[-1] if axes else -1)


def _with_scale_of(header: Picture, labels: Picture) -> Picture:
    """Where only the labels' file has one."""
    if header.unit or header.geotags or header.spacing or not labels.unit:
        return header
    fields = "spacing", "unit", "transform", "crs", "geotags"
    return replace(header, **{field: getattr(labels, field) for field in fields})


def _frame(maps: LabelMaps, at: int, image: Frame) -> LabelledFrame:
    arrays = [each[at].reshape(image.layout.shape) for each in (maps.frames, *maps.layers)]
    arrays = [np.ascontiguousarray(a if image.mask is None else a * image.mask) for a in arrays]
    labels, *layers = (FrameLabels.of_array(each, len(maps.numbers[at]) - 1) for each in arrays)
    return LabelledFrame(labels, int(np.count_nonzero(arrays[0])), _NO_STEPS, layers=tuple(layers))


def _is_connected(labels: FrameLabels) -> bool:
    runs = find_runs(labels.array())
    return len(find_pieces(runs).areas) == len(np.unique(runs.values))

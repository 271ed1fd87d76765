"""The public calls on one image in memory."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from bmsseg.base.errors import noting_warnings
from bmsseg.base.keywords import FilterKeywords, SegmentKeywords, lists_keywords
from bmsseg.base.options import (
    Auto,
    ColorSpace,
    Criterion,
    KernelName,
    ModelName,
    Options,
    ProgressCallback,
    RangeEnd,
    given_options,
)
from bmsseg.image.arrays import as_picture
from bmsseg.image.picture import Picture, stacked
from bmsseg.io.finding import Found
from bmsseg.io.messages import StrPath
from bmsseg.io.read_options import (
    MAX_PIXELS,
    AlphaUse,
    FileKeywords,
    Projection,
    ReadOptions,
    Stack,
    read_options,
)
from bmsseg.io.stamps import content_of_arrays
from bmsseg.pipeline.outputs.origin import Origin
from bmsseg.pipeline.resolving import Resolved, loaded_layers, resolve
from bmsseg.pipeline.run import run_pipeline
from bmsseg.pipeline.segmentation import Segmentation
from bmsseg.pipeline.steps import Steps

_Map = ArrayLike | StrPath | None


@overload
def segment(
    image: Any,
    *,
    hs: float | str = 8.0,
    hr: float | Sequence[float] | Auto = 0.1,
    kernel: KernelName = "epanechnikov",
    min_size: int | str = 20,
    max_size: int | str | None = None,
    exclude_border: bool = False,
    merge: bool = True,
    n_superpixels: int | None = None,
    n_regions: int | None = None,
    level: float | None = None,
    markers: _Map = None,
    criterion: Criterion = "auto",
    model: ModelName | StrPath | None = None,
    diameter: float | str | None = None,
    exact: bool = False,
    weights: _Map = None,
    scales: _Map = None,
    adaptive: bool = False,
    mask: _Map = None,
    channel_axis: int | None = -1,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
    bands: Sequence[int | str] | None = None,
    value_range: Sequence[RangeEnd] | Literal["data"] | None = None,
    color_space: ColorSpace = "auto",
    max_iter: int | None = None,
    trace: bool = False,
    workers: int | None = None,
    progress: ProgressCallback | None = None,
) -> Segmentation: ...
@overload
def segment(
    image: StrPath | Sequence[StrPath],
    *,
    nodata: float | Sequence[float] | None = None,
    axes: str | None = None,
    resolution: int = 0,
    series: int | str | None = None,
    alpha: AlphaUse = "auto",
    allow_remote: bool = False,
    stack: Stack | None = None,
    project: Projection | None = None,
    max_pixels: int | None = MAX_PIXELS,
    **options: Unpack[SegmentKeywords],
) -> Segmentation: ...
@lists_keywords(Options, ReadOptions)
def segment(image: Any, **options: Unpack[FileKeywords]) -> Segmentation:
    """Segment an image or a volume by joint spatial-range blurring mean shift.

    With `model`, it finds objects on a background instead, by clustering a network's votes.

    Parameters
    ----------
    image : array, DataArray, PIL image, Picture or path
        (rows, columns) or (planes, rows, columns), with or without an axis of bands, of any real
        type. It is never changed. A time series is segmented frame by frame.
    hs : float, length or "auto", default 8.0
        The spatial radius in pixels, in the units of `spacing`, or with a unit as in "5um". Larger
        gives smoother regions.
    hr : float, one for each band, or "auto", default 0.1
        The colour radius, as a share of the value range. Larger gives fewer regions. "auto" also
        turns `adaptive` on, unless that is given.
    kernel : str, default "epanechnikov"
        How a neighbour's pull falls with distance.
    min_size : int, size or "auto", default 20
        Regions with fewer pixels join their most similar neighbour. Smaller objects are dropped.
        It may have a unit, as in "20um2" or "5ha". With `hs="auto"` or a model it is "auto",
        unless it is given. A model then lowers it for small objects.
    max_size : int or size, optional
        No region has more pixels than this. Larger objects are dropped.
    exclude_border : bool, default False
        Drop whatever touches the image's border.
    merge : bool, default True
        Fuse neighbours of like colour. False leaves superpixels.
    n_superpixels : int, optional
        Give about this many superpixels. It chooses `hs`, and implies `merge=False`.
    n_regions, level, markers : optional
        Cut the merge tree, as `Segmentation.cut` does. Give one of them at most.
    criterion : str, default "auto"
        What orders the tree: "learned" or "deep" for photographs, "contrast" for any image.
    model : "nuclei", "particles", "cells" or path, optional
        Find objects on a background, with a shipped model or one that `train` wrote.
    diameter : float or length, optional
        For a model: how many pixels across the objects are. The shipped models find that
        themselves, and `settings` says what they took.
    exact : bool, default False
        Iterate every pixel, in float64, to the fixed point. It is some thirty times slower.
    weights, scales : array of the labels' shape, or path, optional
        A positive weight for each pixel, and a positive factor on both of its radii.
    adaptive : bool, default False
        Derive `scales` from the local density: 0.7 in quiet areas, and up to 2 in texture.
    mask : array of the labels' shape, or path, optional
        True where a pixel is to be used. A file may also hold outlines, such as GeoJSON or ROIs.
    channel_axis : int or None, default -1
        The axis of the bands. None makes a 3-D array a volume.
    spacing : one float for each spatial axis, or one for square pixels, optional
        A pixel's size.
    unit : str, optional
        The unit of `spacing`, such as "um". The table then has physical sizes too.
    bands : list of int or str, optional
        The bands to segment by: their numbers, counted from 1, or names from `band_names`.
    value_range : (low, high), (lows, highs) or "data", optional
        The values that `hr` is a share of, in the units of the table. Each end is one number, or
        one for each band in use. By default, it follows from the image's type and values.
    color_space : str, default "auto"
        "lab" compares sRGB colours in CIELAB, "bands" compares the values as they are, and
        "decibels" their logarithms.
    max_iter : int, optional
        Stop after this many steps. The default is 8, unless `exact` is set.
    trace : bool, default False
        Record every step in `convergence.trace`.
    workers : int, optional
        The number of threads; all cores by default. It does not change the result.
    progress : function, optional
        It is called with the work done and its total, which is None while unknown.
    nodata, axes, resolution, series, alpha, allow_remote, stack, project, max_pixels : optional
        For a path: how to read it, as for `read_image`.

    Returns
    -------
    Segmentation

    References
    ----------
    Ryoya Yamasaki and Toshiyuki Tanaka, "Convergence Analysis of Blurring Mean Shift".

    Examples
    --------
    >>> import bmsseg, numpy as np
    >>> image = np.zeros((40, 60), np.uint8)
    >>> image[10:30, 20:40] = 200
    >>> seg = bmsseg.segment(image, hs=8, hr=0.1)
    >>> seg.n_regions, seg.labels.shape
    (2, (40, 60))
    """
    asked = given_options(**options)
    reading = read_options(**options).suited_to(asked)
    with noting_warnings() as warnings:
        picture, found = _picture_of(image, asked, reading)
        protected = [file.absolute() for file in asked.files]
        origin = Origin.of(found, reading, protected) if found else Origin(protected=protected)
        layers = loaded_layers(asked, reading.max_pixels)
        result = run_pipeline(resolve(picture, asked, layers=layers))
    return Segmentation(result, origin._replace(warnings=warnings))


@lists_keywords(Options)
def smooth(image: Any, **options: Unpack[FilterKeywords]) -> np.ndarray:
    """Filter an image by blurring mean shift: noise and fine texture go, and edges stay sharp.

    It gives what `segment(image, ...).filtered()` gives, without making labels. The parameters and
    their defaults are those of `segment`. These matter most:

    Parameters
    ----------
    hs : float or "auto", default 8.0
        The spatial radius in pixels. Larger smooths over wider areas.
    hr : float, one for each band, or "auto", default 0.1
        The colour radius, as a share of the value range. Edges higher than this stay.
    max_iter : int, optional
        The number of steps, which is 2 unless `exact` is set. More steps flatten more.
    exact : bool, default False
        Give each pixel the colour at which it ends in the paper's iteration.

    Returns
    -------
    ndarray
        In the input's shape and type; 0 where masked. Bands not in use keep their values.

    References
    ----------
    Ryoya Yamasaki and Toshiyuki Tanaka, "Convergence Analysis of Blurring Mean Shift".

    Examples
    --------
    >>> import bmsseg
    >>> bmsseg.smooth([[90, 96, 250, 252]], hs=8, hr=0.1).tolist()
    [[93, 93, 251, 251]]
    """
    from bmsseg.colour.plan import make_plan
    from bmsseg.colour.smoothing import filtered

    executor, parameters, _ = _resolved(image, given_options(**options))
    plan, layout = make_plan(parameters, executor), executor.layout
    box = plan.grid.box

    def of_frame(index: int) -> np.ndarray:
        pixels = filtered(plan, None, box, executor.whole(index), box, executor.threads_within(1))
        executor.progress.advance(plan.grid.n_blocks)
        return layout.spatial(pixels)

    frames = executor.map_frames(of_frame, plan.grid, 1)
    pixels = frames[0] if executor.header.time_axis is None else stacked(frames)
    return layout.like_input(pixels, executor.header)


@lists_keywords(Options)
def suggest_bandwidths(image: Any, **options: Unpack[SegmentKeywords]) -> tuple[float, float]:
    """The `(hs, hr)` that `hs="auto"` and `hr="auto"` choose, from size, noise and contrast.

    The parameters and their defaults are those of `segment`. Those that describe the image matter.
    `hr` is for a fixed radius; with `adaptive=True`, it is the one that a plain `hr="auto"` takes.
    For a large photograph, `hs="auto"` also raises `min_size`, which `Segmentation.settings` shows.

    Examples
    --------
    >>> import bmsseg, numpy as np
    >>> image = np.zeros((40, 60), np.uint8)
    >>> image[10:30, 20:40] = 200
    >>> bmsseg.suggest_bandwidths(image)
    (8.0, 0.1)
    """
    from bmsseg.colour.plan import make_plan

    options.setdefault("adaptive", False)
    if (asked := given_options(**options)).model is not None:
        raise ValueError("a model has no use for bandwidths: leave out model")
    executor, parameters, _ = _resolved(image, replace(asked, hs="auto", hr="auto"))
    settings = make_plan(parameters, executor).settings
    return settings["hs"], settings["hr"]


def from_labels(
    labels: Any,
    image: Any = None,
    *,
    mask: Any = None,
    channel_axis: int | None = -1,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
) -> Segmentation:
    """Take labels that another program made, to measure, select, grow or draw them.

    Parameters
    ----------
    labels : array, Picture, Segmentation or path
        Whole numbers, which are kept, with 0 for the background; or colours, or a binary mask. A
        path may also lead to Fiji's ROIs, GeoJSON, labelme's JSON, a GeoPackage, a shapefile, or a
        folder with one mask for each object.
    image : array, DataArray, PIL image, Picture or path, optional
        Of the labels' size. Without it, the table has no intensities. Outlines need it.
    mask, channel_axis, spacing, unit : optional
        As for `segment`.

    Returns
    -------
    Segmentation
        It has no merge tree.

    Examples
    --------
    >>> import bmsseg
    >>> table = bmsseg.from_labels([[7, 7, 0, 3]], [[10, 20, 0, 5]]).table()
    >>> table["label"].tolist(), table["area"].tolist(), table["mean_1"].tolist()
    ([3, 7], [1, 2], [5.0, 15.0])
    """
    from bmsseg.pipeline.other_labels import result_of_labels

    asked = Options(min_size=0, mask=mask, channel_axis=channel_axis, spacing=spacing, unit=unit)
    reading = ReadOptions().suited_to(asked, measuring=True)
    with noting_warnings() as warnings:
        picture = None if image is None else _picture_of(image, asked, reading)[0]
        seg = Segmentation(result_of_labels(labels, picture, asked, reading, Steps()))
    paths = [Path(each).absolute() for each in (image, labels) if isinstance(each, str | PathLike)]
    protected = [*paths, *(file.absolute() for file in asked.files)]
    if isinstance(labels, str | PathLike) and (image is None or paths[1:]):
        origin = Origin.of(Found.at(paths[0])._replace(labels=paths[-1]), reading, protected)
    else:
        arrays = [seg.labels] if picture is None else [seg.labels, picture.pixels]
        origin = Origin(content=content_of_arrays(arrays), protected=protected)
    seg._origin = origin._replace(warnings=warnings)
    return seg


def _resolved(image: Any, options: Options) -> Resolved:
    return resolve(_picture_of(image, options, ReadOptions().suited_to(options))[0], options)


def _picture_of(image: Any, options: Options, reading: ReadOptions) -> tuple[Picture, Found | None]:
    """The paths found are absolute, as the working folder may change before a `save`."""
    if not (isinstance(image, str | PathLike) or reading.stack):
        if given := reading.given():
            raise TypeError(f"{min(given)} says how to read a file, but the image is no path")
        return as_picture(image, options), None
    from bmsseg.io.read import find_image, load, open_found

    found = find_image(image, reading.stack)
    picture = load(open_found(found, reading), found.path, reading.max_pixels)
    members = tuple(member.absolute() for member in found.members)
    found = found._replace(path=found.path.absolute(), members=members)
    return as_picture(picture, options), found

"""`segment`, `smooth` and `suggest_bandwidths`"""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bmsseg.base.picture_parts import stacked
from bmsseg.colour.method import filter_of
from bmsseg.colour.plan import ColourPlan, make_plan
from bmsseg.inputs.pictures import as_picture
from bmsseg.measure.scale import in_pixels, with_given_scale
from bmsseg.options import (
    Auto,
    ColorSpace,
    Criterion,
    KernelName,
    ModelName,
    Options,
    RangeEnd,
    Report,
    given_in,
    given_options,
    marks_defaults,
)
from bmsseg.pipeline.run import run_in_memory
from bmsseg.pipeline.segmentation import Segmentation
from bmsseg.pipeline.threads import ThreadExecutor


@marks_defaults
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
    markers: ArrayLike | None = None,
    criterion: Criterion = "auto",
    model: ModelName | str | PathLike[str] | None = None,
    diameter: float | str | None = None,
    exact: bool = False,
    weights: ArrayLike | None = None,
    scales: ArrayLike | None = None,
    adaptive: bool = False,
    mask: ArrayLike | str | PathLike[str] | None = None,
    channel_axis: int | None = -1,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
    bands: Sequence[int | str] | None = None,
    value_range: Sequence[RangeEnd] | Literal["data"] | None = None,
    color_space: ColorSpace = "auto",
    max_iter: int | None = None,
    trace: bool = False,
    workers: int | None = None,
    progress: Report | None = None,
) -> Segmentation:
    """Segment an image or a volume by joint spatial-range blurring mean shift.

    With `model`, it finds objects on a background instead, by clustering a network's votes.

    Parameters
    ----------
    image : array, DataArray, PIL image or Picture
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
    model : "nuclei", "particles" or path, optional
        Find objects on a background, with a shipped model or one that `train` wrote.
    diameter : float or length, optional
        For a model: how many pixels across the objects are. The shipped models find that
        themselves, and `settings` says what they took.
    exact : bool, default False
        Iterate every pixel, in float64, to the fixed point. It is some thirty times slower.
    weights, scales : array of the labels' shape, optional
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
    options = given_options(**given_in(locals()))
    return Segmentation(run_in_memory(as_picture(image, options), options))


@marks_defaults
def smooth(
    image: Any,
    *,
    hs: float | str = 8.0,
    hr: float | Sequence[float] | Auto = 0.1,
    kernel: KernelName = "epanechnikov",
    exact: bool = False,
    weights: ArrayLike | None = None,
    scales: ArrayLike | None = None,
    adaptive: bool = False,
    mask: ArrayLike | str | PathLike[str] | None = None,
    channel_axis: int | None = -1,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
    bands: Sequence[int | str] | None = None,
    value_range: Sequence[RangeEnd] | Literal["data"] | None = None,
    color_space: ColorSpace = "auto",
    max_iter: int | None = None,
    workers: int | None = None,
    progress: Report | None = None,
) -> np.ndarray:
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
    options = given_options(**given_in(locals()))
    options.warn_of_likely_mistakes()
    executor = ThreadExecutor.of(as_picture(image, options), options)
    plan, layout = _colour_plan(options, executor), executor.layout
    apply, box = filter_of(plan, None), plan.grid.box

    def of_frame(index: int) -> np.ndarray:
        pixels = apply(box, executor.whole(index), box, executor.threads_within(1))
        executor.progress.advance(plan.grid.n_blocks)
        return layout.spatial(pixels)

    frames = executor.map_frames(of_frame, plan.grid, 1)
    pixels = frames[0] if executor.header.time_axis is None else stacked(frames)
    return layout.like_input(pixels, executor.header)


@marks_defaults
def suggest_bandwidths(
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
    markers: ArrayLike | None = None,
    criterion: Criterion = "auto",
    model: ModelName | str | PathLike[str] | None = None,
    diameter: float | str | None = None,
    exact: bool = False,
    weights: ArrayLike | None = None,
    scales: ArrayLike | None = None,
    adaptive: bool = False,
    mask: ArrayLike | str | PathLike[str] | None = None,
    channel_axis: int | None = -1,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
    bands: Sequence[int | str] | None = None,
    value_range: Sequence[RangeEnd] | Literal["data"] | None = None,
    color_space: ColorSpace = "auto",
    max_iter: int | None = None,
    trace: bool = False,
    workers: int | None = None,
    progress: Report | None = None,
) -> tuple[float, float]:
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
    options = given_options(**{"adaptive": False} | given_in(locals()))
    if options.model is not None:
        raise ValueError("a model has no use for bandwidths: leave out model")
    options = replace(options, hs="auto", hr="auto")
    executor = ThreadExecutor.of(as_picture(image, options), options)
    settings = _colour_plan(options, executor).settings
    return settings["hs"], settings["hr"]


def _colour_plan(options: Options, executor: ThreadExecutor) -> ColourPlan:
    header = with_given_scale(executor.header, options)
    return make_plan(in_pixels(options, header, executor.layout), executor)

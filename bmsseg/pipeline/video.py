"""`segment_video`: a result for each frame, whose regions follow from those of the frame before."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from bmsseg.base.errors import require, spelled
from bmsseg.base.keywords import VideoKeywords, lists_keywords
from bmsseg.base.machine import available_cores
from bmsseg.base.options import Options, given_options
from bmsseg.base.threads import made_ahead, sharing_strips
from bmsseg.colour.method import run
from bmsseg.colour.plan import ColourPlan, make_plan
from bmsseg.colour.tree.region_tree import RegionTree
from bmsseg.image.arrays import as_picture
from bmsseg.image.picture import Picture
from bmsseg.io.read_options import MAX_PIXELS, ReadOptions
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor
from bmsseg.labels.method import LabelledFrame
from bmsseg.pipeline.outputs.origin import Origin
from bmsseg.pipeline.precompiling import compiling_ahead
from bmsseg.pipeline.resolving import Layers, loaded_layers, resolve
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.segmentation import Segmentation

if TYPE_CHECKING:
    from bmsseg.colour.video.motion import Motion
    from bmsseg.io.video import Clip, TimedFrame

_SURVEYED_FRAMES = 5  # for what is "auto"
_LAST_NUMBER = 2**31 - 2**26  # a camera that has run for weeks then starts again from 1


@lists_keywords(Options)
def segment_video(
    source: Any, *, max_pixels: int | None = MAX_PIXELS, **options: Unpack[VideoKeywords]
) -> Iterator[Segmentation]:
    """Segment a video frame by frame, with regions that stay steady and keep their numbers.

    Memory does not grow with its length. It needs the extra `video`.

    Parameters
    ----------
    source : path, or iterable of images
        An MP4, MOV, MKV, WebM, AVI or MPEG-TS file; or frames, such as a camera's. A frame is
        asked for only when its result is. Colours are RGB, so reverse the bands of OpenCV's frames.
    max_pixels : int or None, default 500 million
        For a file: the limit for one frame.
    **options
        As for `segment`. A `mask` holds for all frames, and `progress` counts them. What is "auto"
        is chosen once for a file, and else from the first frame of each shot.

    Yields
    ------
    Segmentation
        Of one frame. Its labels have gaps, since a number is not given again once its region has
        gone. After a cut between scenes, all numbers are new.

    Examples
    --------
    >>> import bmsseg, numpy as np
    >>> frame = np.pad(np.full((20, 20), 200, np.uint8), 30)
    >>> frames = (np.roll(frame, 3 * step, axis=1) for step in range(4))
    >>> [seg.table()["centroid_x"].tolist()[1] for seg in bmsseg.segment_video(frames)]
    [39.5, 42.5, 45.5, 48.5]
    """
    asked, total = given_options(**options), None
    require_video(files=(is_path := isinstance(source, str | PathLike)))
    protected, layers = [*asked.files], loaded_layers(asked)
    if is_path:
        from bmsseg.io.video import open_clip

        protected.append(path := Path(source).expanduser())
        clip = open_clip(path, ReadOptions(max_pixels=max_pixels).max_pixels)
        results, total = results_of_clip(clip, asked, layers), clip.n_frames
    elif not isinstance(source, Iterable):
        raise TypeError(
            f"source must be a path or an iterable of frames, not {type(source).__name__}"
        )
    elif getattr(source, "ndim", 0) == 3 and source.shape[-1] <= 4:  # type: ignore[attr-defined]
        raise ValueError("source looks like one image, and not frames: use segment")
    else:
        threads = asked.workers or available_cores()
        results = _followed(_watched(((frame, None) for frame in source), asked, layers), threads)
    origin = Origin(protected=[file.absolute() for file in protected])

    def segmentations() -> Iterator[Segmentation]:
        with closing(results):
            for done, (result, _) in enumerate(results, 1):
                if asked.progress:
                    asked.progress(done, total)
                yield Segmentation(result, origin)

    return segmentations()


def require_video(*, files: bool) -> None:
    for module in ("av", "cv2") if files else ("cv2",):
        require(module, extra="video", purpose="A video")


def results_of_clip(
    clip: "Clip", options: Options, layers: Layers
) -> Generator[tuple[Result, "TimedFrame"], None, None]:
    """Decoding and the flow need nothing of the regions, and so run ahead on another thread."""
    options, threads = _decided(clip, options, layers), options.workers or available_cores()
    seen = _watched(((each.pixels, each) for each in clip.frames()), options, layers)
    return _followed(made_ahead(seen, threads), max(threads - 2, 1))


def _decided(clip: "Clip", options: Options, layers: Layers) -> Options:
    """Nothing is left at "auto". The first frame could not decide, as it is often black."""
    names = [name for name in ("hs", "hr", "min_size") if getattr(options, name) == "auto"]
    if not names:
        return options
    frames = [each.pixels for each in clip.frames(-(-clip.n_frames // _SURVEYED_FRAMES))]
    series = Picture(pixels=np.stack(frames), time_axis=0, channel_axis=-1)
    executor, parameters, _ = resolve(series, replace(options, progress=None), layers=layers)
    settings = make_plan(parameters, executor).settings
    return replace(options, **{name: settings[name] for name in names})


class _Seen(NamedTuple):
    """All that can be known of a frame without the regions of the one before."""

    executor: Executor
    plan: ColourPlan  # of its shot
    colours: np.ndarray
    motion: "Motion | None"  # None where a shot starts
    timing: Any


def _watched(
    frames: Iterable[tuple[Any, Any]], options: Options, layers: Layers
) -> Generator[_Seen, None, None]:
    from bmsseg.colour.video.motion import Watcher

    options, shot = replace(options, progress=None), None
    for image, timing in frames:
        executor, parameters, _ = resolve(_one_plane(image, options), options, layers=layers)
        frame, motion = executor.whole(0), None
        if shot and shot[0] == (frame.layout, executor.dtype):
            _, plan, watcher = shot
            motion = watcher.motion_to(colours := plan.colours_of(frame))
        if motion is None:
            plan = replace(make_plan(parameters, executor), may_be_blank=executor.dtype == np.uint8)
            colours = plan.colours_of(frame)
            watcher = Watcher(colours, plan.values.color_space == "lab")
            shot = (frame.layout, executor.dtype), plan, watcher
        yield _Seen(executor, plan, colours, motion, timing)


def _one_plane(image: Any, options: Options) -> Picture:
    picture = as_picture(image, options)
    shape = picture.pixels.shape
    banded = len(shape) == 3 and options.channel_axis is not None and picture.time_axis is None
    if not (len(shape) == 2 or (banded and (picture.bare or picture.channel_axis is not None))):
        raise ValueError(
            f"each frame must be one 2-D image, but one has the shape {shape}: for a series of "
            f"volumes, use segment with {spelled('axes')}"
        )
    return picture


def _followed(
    frames: Generator[_Seen, None, None], threads: int
) -> Generator[tuple[Result, Any], None, None]:
    from bmsseg.colour.video.following import first_regions, follow

    regions = None
    with closing(frames):
        for executor, plan, colours, motion, timing in frames:
            used = regions.last_number if regions else 0
            if regions and motion and used < _LAST_NUMBER:
                with sharing_strips(threads):
                    regions = follow(plan, regions, colours, motion)
            else:
                with compiling_ahead(plan.parameters, plan.layout):
                    still = run(plan, executor, 0)
                regions = first_regions(plan, still, colours, used if used < _LAST_NUMBER else 0)
            order = regions.numbers.argsort()  # a table's rows are in the order of their numbers
            labels = FrameLabels.of_array(regions.labels.view(np.int32), len(order) - 1)
            labels = labels.relabelled(order.argsort().astype(np.int32))
            area, tree = np.count_nonzero(regions.labels), RegionTree(plan, executor, 0, labels)
            frame = LabelledFrame(labels, int(area), regions.convergence, tree=tree)
            result = Result.of(executor, plan, [frame])
            yield replace(result, plan=plan, numbers=[regions.numbers[order]]), timing

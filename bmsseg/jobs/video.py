"""Segment a video file, and write its outputs as the frames arrive."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from bmsseg.base.threads import made_ahead
from bmsseg.compiled.jit import on_compilation
from bmsseg.io.messages import about
from bmsseg.io.writers.atomic import writing
from bmsseg.io.writers.replacing import Stage
from bmsseg.jobs.spec import JobSpec
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.video import require_video, results_of_clip


def write_video_outputs(
    source: Path,
    paths: Mapping[str, Path],
    stage: Stage,
    spec: JobSpec,
    compiling: Callable[[], None],
) -> tuple[Result, int, int]:
    """It gives the last frame's result, and counts the frames and the rows of their table."""
    require_video(files=True)
    import cv2

    from bmsseg.io.video import open_clip
    from bmsseg.pipeline.outputs import streams

    cv2.setNumThreads(1)  # the stages already share the cores
    clip, options = open_clip(source, spec.reading.max_pixels), spec.options
    given = streams.Source(clip, options, spec.with_layers().layers or {}, spec.writing)
    progress, n_frames, n_rows = options.progress or (lambda done, total: None), 0, 0
    with on_compilation(compiling), about(source), ExitStack() as files:
        adders = {}
        for kind, final in reversed(list(paths.items())):  # a table measures what the others need
            adders[final] = files.enter_context(streams.WRITERS[kind](stage(final), given))
        results = made_ahead(results_of_clip(clip, options, given.layers), options.workers)
        for result, frame in files.enter_context(closing(results)):
            for final, add in adders.items():
                with writing(final):
                    add(result, frame)
            n_frames, n_rows = n_frames + 1, n_rows + result.n_regions
            progress(n_frames, max(clip.n_frames, n_frames))
    return result, n_frames, n_rows

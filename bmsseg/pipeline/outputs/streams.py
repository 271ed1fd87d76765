"""The outputs of a video. Each is written as the frames arrive."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np

from bmsseg.base.options import Options
from bmsseg.io.video import Clip, TimedFrame
from bmsseg.io.writers.video import writing_video
from bmsseg.pipeline.outputs.kinds import OutputOptions
from bmsseg.pipeline.resolving import Layers
from bmsseg.pipeline.result import Result
from bmsseg.render.mean import paint
from bmsseg.render.overlay import Layers as Drawn
from bmsseg.render.overlay import line_width, outlined, shown_colours

AddFrame = Callable[[Result, TimedFrame], None]


class Source(NamedTuple):
    clip: Clip
    options: Options
    layers: Layers
    writing: OutputOptions


@contextmanager
def mean(path: Path, source: Source) -> Iterator[AddFrame]:
    poster = None
    if source.writing.colors:
        from bmsseg.pipeline.video_poster import VideoPoster

        poster = VideoPoster(source.clip, source.options, source.layers, source.writing.colors)

    def add(result: Result, frame: TimedFrame) -> None:
        palette = poster.colours_of(result) if poster else result.palette()
        add_picture(frame._replace(pixels=paint(palette, result.frames[0].labels.array()[0])))

    with writing_video(path, source.clip) as add_picture:
        yield add


@contextmanager
def overlay(path: Path, source: Source) -> Iterator[AddFrame]:
    def add(result: Result, frame: TimedFrame) -> None:
        labels = result.frames[0].labels
        width = line_width(labels.grid, 1, result.frames[0].area, False)  # alike in all frames
        drawn = Drawn(shown_colours(result.executor.whole(0), result.values), labels.array(), None)
        add_picture(frame._replace(pixels=outlined(drawn, False, width)[0]))

    with writing_video(path, source.clip) as add_picture:
        yield add


@contextmanager
def labels(path: Path, source: Source) -> Iterator[AddFrame]:
    from bmsseg.io.writers.tiff import PageSpool
    from bmsseg.io.writers.tiff_layout import labels_layout

    last: Result
    highest, seconds = 0, Fraction(0)

    def add(result: Result, frame: TimedFrame) -> None:
        nonlocal last, highest, seconds
        last, highest = result, max(highest, int(result.numbers[0][-1]))
        seconds += frame.duration
        spool.add(result.labels())

    with TemporaryFile(dir=path.parent) as scratch:
        spool = PageSpool(scratch)
        yield add
        header = replace(last.header, time_axis=0, interval=float(seconds / spool.n_pages))
        spool.write(
            path, labels_layout((spool.n_pages, *last.shape), highest, last.settings, header)
        )


@contextmanager
def table(path: Path, source: Source) -> Iterator[AddFrame]:
    from bmsseg.io.writers.csv import write_csv

    index, seconds = 0, Fraction(0)

    def add(result: Result, frame: TimedFrame) -> None:
        nonlocal index, seconds
        own, rows = result.table(source.writing.measures or ()), result.n_regions
        when = {"frame": np.full(rows, index), "time_s": np.full(rows, float(seconds))}
        write_csv(path, {"label": own["label"], **when, **own}, append=index > 0)
        index, seconds = index + 1, seconds + frame.duration

    yield add


WRITERS = {"labels": labels, "mean": mean, "overlay": overlay, "table": table}

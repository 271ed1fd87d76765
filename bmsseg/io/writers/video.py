"""Write frames as an MP4 that any browser plays, with the sound and the timing of their source."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from bmsseg.base.errors import warn
from bmsseg.io.video import BT709, Clip, TimedFrame, opened

# Flat colours need little search. Without reordered frames, each packet has its frame's times.
_X264 = {"preset": "ultrafast", "tune": "zerolatency", "crf": "20"}
_SOUND_RATE = 48_000


@contextmanager
def writing_video(path: Path, clip: Clip) -> Iterator[Callable[[TimedFrame], None]]:
    """Yield a function that adds a frame. No tag is copied, such as where it was filmed."""
    with (
        opened(clip.path) as source,
        av.open(f"file:{path}", "w", "mp4", {"movflags": "+faststart"}) as output,
    ):
        writer = _Writer(output, source, clip.tick)
        yield writer.add
        writer.add_sound_until(None)


class _Writer:
    def __init__(self, output: Any, source: Any, tick: Fraction) -> None:
        self._output, self._source, self._tick = output, source, tick
        self._zero = Fraction(source.start_time or 0, av.time_base)
        self._converter, self._stream = VideoReformatter(), None
        self._sound: Iterator[Any] = iter(())

    def add(self, frame: TimedFrame) -> None:
        pixels, tick = frame.pixels, self._tick
        rows, columns, _ = pixels.shape
        if rows % 2 or columns % 2:  # H.264 halves both sides for colour
            pixels = np.pad(pixels, [(0, rows % 2), (0, columns % 2), (0, 0)], "edge")
        stream = self._stream or self._start(len(pixels), pixels.shape[1], frame.duration)
        picture = self._converter.reformat(
            av.VideoFrame.from_numpy_buffer(np.ascontiguousarray(pixels), "rgb24"),
            format="yuv420p",
            dst_colorspace=Colorspace.ITU709,
            dst_color_range=ColorRange.MPEG,
            threads=1,
        )
        picture.time_base, picture.pts = tick, round((frame.start - self._zero) / tick)
        for packet in stream.encode(picture):
            packet.duration = max(round(frame.duration / packet.time_base), 1)
            self._output.mux(packet)
        self.add_sound_until(frame.start - self._zero)

    def add_sound_until(self, seconds: Fraction | None) -> None:
        for packet in self._sound:
            late = seconds is not None and packet.pts * packet.time_base > seconds
            self._output.mux(packet)
            if late:
                return

    def _start(self, height: int, width: int, period: Fraction) -> Any:
        rate = (1 / period).limit_denominator(1001)
        self._stream = stream = self._output.add_stream("libx264", rate, _X264)
        codec = stream.codec_context
        codec.height, codec.width, codec.pix_fmt, codec.thread_count = height, width, "yuv420p", 1
        stream.time_base = codec.time_base = self._tick
        codec.colorspace = codec.color_primaries = codec.color_trc = BT709
        codec.color_range = ColorRange.MPEG
        sound = self._source.streams.best("audio")
        if sound and sound.codec_context is None:
            warn("FFmpeg has no decoder for the sound, which is left out")
        elif sound and sound.codec_context.name == "aac":
            self._sound = self._copied(sound, self._output.add_stream_from_template(sound))
        elif sound:  # AAC is the one kind that all browsers play
            layout = "mono" if sound.codec_context.channels == 1 else "stereo"
            encoder = self._output.add_stream("aac", _SOUND_RATE, layout=layout)
            self._sound = self._encoded(sound, encoder)
        return stream

    def _copied(self, sound: Any, stream: Any) -> Iterator[Any]:
        last = None
        for packet in self._source.demux(sound):
            if packet.pts is not None and (last is None or packet.pts > last):
                last = packet.pts
                packet.pts = packet.dts = last - round(self._zero / packet.time_base)
                packet.stream = stream
                yield packet

    def _encoded(self, sound: Any, stream: Any) -> Iterator[Any]:
        """The resampler fills gaps with silence, so that the sound keeps up with the picture."""
        graph = av.filter.Graph()
        graph.link_nodes(
            graph.add_abuffer(template=sound),
            graph.add("aresample", f"{_SOUND_RATE}:async=1"),
            graph.add("abuffersink"),
        ).configure()
        for samples in chain(self._decoded(sound), [None]):
            graph.push(samples)
            with suppress(av.BlockingIOError, av.EOFError):
                while True:
                    yield from stream.encode(graph.pull())
        yield from stream.encode(None)

    def _decoded(self, sound: Any) -> Iterator[Any]:
        for packet in self._source.demux(sound):
            with suppress(av.InvalidDataError):  # a player goes on, and so does the sound's clock
                for samples in packet.decode():
                    if samples.pts is not None:
                        samples.pts -= round(self._zero / samples.time_base)
                    yield samples

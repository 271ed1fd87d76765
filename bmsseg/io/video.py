"""Read a video's frames as a player shows them, one at a time."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.video.reformatter import Interpolation, VideoReformatter

from bmsseg.base.errors import UnreadableError
from bmsseg.io.catalogue import NO_VIDEO, video_container
from bmsseg.io.messages import TRUNCATED, reading
from bmsseg.io.read_options import check_pixels

_MISSING_SECONDS, _MISSING_FRAMES = 0.25, 2  # a file may end so much earlier than its header says
# The codes of ITU-T H.273.
_UNTAGGED, BT709, _HDR_CURVES, _WIDE_GAMUTS = 2, 1, (16, 18), (9, 11, 12)
_HD_WIDTH, _SD_HEIGHT = 1280, 576  # from which players take an untagged video for BT.709
# FFmpeg's quick way repeats the colour of every other pixel, which leaves fringes along edges.
_SMOOTH = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
# A tag need not be in UTF-8. From version 19 on, PyAV bears that unasked.
_ANY_TAGS: Any = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}


class TimedFrame(NamedTuple):
    pixels: np.ndarray  # uint8 RGB
    start: Fraction  # in seconds, on the file's clock, which its sound shares
    duration: Fraction


class Clip(NamedTuple):
    """A video file that is not cut off."""

    path: Path
    max_pixels: int | None
    n_frames: int  # a few fewer may be shown
    tick: Fraction  # of its clock

    def frames(self, step: int = 1) -> Generator[TimedFrame, None, None]:
        """Every `step`th."""
        with closing(_frames(self, step)) as frames:
            while True:
                with _reading(self.path):
                    frame = next(frames, None)
                if frame is None:
                    return
                yield frame


def open_clip(path: Path, max_pixels: int | None) -> Clip:
    """It goes through the file without decoding, so that a cut-off one is refused at once."""
    with _reading(path), opened(path) as container:
        stream, n_frames, end = _picture_stream(container), 0, Fraction(0)
        check_pixels((stream.codec_context.height, stream.codec_context.width), max_pixels)
        broken = False
        for packet in container.demux():
            if (start := packet.dts if packet.pts is None else packet.pts) is not None:
                end = max(end, (start + (packet.duration or 0)) * packet.time_base)
            if packet.stream is stream and packet.size:
                n_frames += not packet.is_discard
                broken = packet.is_corrupt  # only at the end: it also marks a join of two streams
        if container.format.name == "avi":  # whose duration FFmpeg scales to the file's size
            promised = stream.frames * stream.time_base
        else:
            promised = Fraction(container.duration or 0, av.time_base)
        period = max(end / max(n_frames, 1), _period(stream))
        if broken or end < promised - max(_MISSING_SECONDS, _MISSING_FRAMES * period):
            raise UnreadableError(TRUNCATED)
        return Clip(path, max_pixels, n_frames, stream.time_base)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """FFmpeg gets neither the name nor a free choice of format, so it opens no address or list."""
    if not (container_format := video_container(path)):
        empty = path.is_file() and not path.stat().st_size
        raise UnreadableError("the file is empty" if empty else NO_VIDEO)
    with (
        path.open("rb") as file,
        av.open(file, format=container_format, **_ANY_TAGS) as container,
    ):
        yield container


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    with reading(path):
        try:
            yield
        except av.FFmpegError as error:  # some are also an `OSError`, whose number would mislead
            raise ValueError(error.strerror) from None


def _picture_stream(container: Any) -> Any:
    cover = av.stream.Disposition.attached_pic
    streams = [each for each in container.streams.video if not each.disposition & cover]
    if not streams:
        raise UnreadableError(
            "it holds no moving picture" if container.streams.audio else TRUNCATED
        )
    best = container.streams.best("video")
    stream = best if best in streams else streams[0]
    if stream.codec_context is None:
        raise UnreadableError("FFmpeg has no decoder for its picture; export it as H.264")
    return stream


def _period(stream: Any) -> Fraction:
    return 1 / Fraction(stream.guessed_rate or stream.average_rate or 25)


def _damage_at(seconds: Fraction) -> str:
    return f"the file is damaged or truncated at {float(seconds):.1f} s; copy or export it again"


def _frames(clip: Clip, step: int) -> Generator[TimedFrame, None, None]:
    with opened(clip.path) as container:
        stream = _picture_stream(container)
        stream.codec_context.thread_count = 1  # which also makes it report damage
        decoded = _decoded(container, stream)
        if (first := next(decoded, None)) is None:
            raise UnreadableError("none of its frames can be decoded")
        screen, frames = _Screen(stream, first[0], clip.max_pixels), chain([first], decoded)
        for index, (frame, start, duration) in enumerate(frames):
            if index % step == 0:
                yield TimedFrame(screen.shown(frame), start, duration)


def _decoded(container: Any, stream: Any) -> Iterator[tuple[Any, Fraction, Fraction]]:
    """Each frame with its start, and how long it shows: until the next one."""
    held, start, tick = None, Fraction(0), stream.time_base
    by_order = container.format.name == "avi"  # which has no times for reordered frames
    for packet in container.demux(stream):
        try:
            frames = packet.decode()
        except av.InvalidDataError:
            if held:
                raise UnreadableError(_damage_at(start)) from None
            continue  # a recording may begin between two key frames
        for frame in frames:
            if frame.is_corrupt:
                if held:
                    raise UnreadableError(_damage_at(start))
                continue
            own = frame.dts if by_order or frame.pts is None else frame.pts
            if held is None:
                start = (own or 0) * tick
            else:
                in_order = own is not None and own * tick > start
                later = own * tick if in_order else start + max(_period(stream), tick)
                yield held, start, later - start
                start = later
            held = frame
    if held:
        yield held, start, held.duration * tick or _period(stream)


class _Screen:
    """It keeps the first frame's size and orientation for the whole video."""

    def __init__(self, stream: Any, first: Any, max_pixels: int | None) -> None:
        self._stretch = Fraction(stream.sample_aspect_ratio or 1)
        self._size = self._stretched(first)
        self._converter, self._field_stretcher = VideoReformatter(), VideoReformatter()
        check_pixels(self._size[::-1], max_pixels)
        matrix = first.side_data.get("DISPLAYMATRIX")
        self._turn = np.eye(2) if matrix is None else np.frombuffer(matrix, "i4").reshape(3, 3)

    def shown(self, frame: Any) -> np.ndarray:
        width, height = self._stretched(frame)
        scale = min(Fraction(self._size[0], width), Fraction(self._size[1], height))
        width, height = (max(round(side * scale), 1) for side in (width, height))
        conversion: dict[str, Any] = {"format": "rgb24", "threads": 1, "interpolation": _SMOOTH}
        if frame.colorspace == _UNTAGGED and not frame.format.is_rgb:
            high_definition = frame.width >= _HD_WIDTH or frame.height > _SD_HEIGHT
            conversion["src_colorspace"] = "ITU709" if high_definition else "ITU601"
        if frame.color_trc in _HDR_CURVES or frame.color_primaries in _WIDE_GAMUTS:
            conversion |= {"dst_color_trc": BT709, "dst_color_primaries": BT709}
        if frame.interlaced_frame:  # one field, since the two would comb whatever moves
            field = self._converter.reformat(frame, width, **conversion).to_ndarray()[::2]
            half = av.VideoFrame.from_ndarray(field, "rgb24")
            whole = self._field_stretcher.reformat(half, width, height)
        else:
            whole = self._converter.reformat(frame, width, height, **conversion)
        pixels: np.ndarray = whole.to_ndarray()
        if (width, height) != self._size:
            spare = self._size[1] - height, self._size[0] - width, 0
            pixels = np.pad(pixels, [(n // 2, n - n // 2) for n in spare])
        return self._upright(pixels)

    def _stretched(self, frame: Any) -> tuple[int, int]:
        """The width and height in square pixels, without a loss of any."""
        if self._stretch >= 1:
            return round(frame.width * self._stretch), frame.height
        return frame.width, round(frame.height / self._stretch)

    def _upright(self, pixels: np.ndarray) -> np.ndarray:
        """The matrix takes x and y to the screen's. Any other angle goes to a quarter turn."""
        (right, down), (skew, _) = self._turn[:2, :2].astype(float)
        if abs(down) > abs(right):
            return pixels.swapaxes(0, 1)[:: 1 if down > 0 else -1, :: 1 if skew > 0 else -1]
        return pixels[:: -1 if self._turn[1, 1] < 0 else 1, :: -1 if right < 0 else 1]

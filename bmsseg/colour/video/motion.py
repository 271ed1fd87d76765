"""What happens between two frames: how things move, where nothing does, and whether it is a cut.

All this is judged on *cells*, which are the means of small squares of pixels.
"""

from typing import NamedTuple

import cv2
import numpy as np

_CELL = 4  # pixels along a side
_FEWEST_CELLS = 32  # along each side: OpenCV's flow fails on a narrower image
# The flow matches about so many patches, this many cells apart. More would cost, and gain little.
_PATCHES, _STRIDES, _DESCENTS = 1000, (4, 8), 6
_MOST_FLOW_CELLS = 200_000  # with more, it works at half their resolution
_CHANGE = 0.3  # in hr, since a cell last woke: more than noise and compression do
_FRAMES_AWAKE, _WAKING_REACH = 2, np.ones((5, 5), np.uint8)
_FRAMES_BETWEEN_RESTS = 8
_NEARBY = 5, 5
# At a cut, at least a share of the cells change by so many hr. The larger that share, the more
# alike the details may be all the same, up to a limit that a flash stays above.
_CUT_SHARE, _CUT_CHANGE, _CUT_LIKENESS = 0.2, 0.5, 0.6
_STRONGEST_DETAIL = 0.3  # in hr, so that black bars or a logo do not make two shots alike


class Motion(NamedTuple):
    """Each has an entry for each cell."""

    colours: np.ndarray  # bands first
    flow: np.ndarray  # where it was in the frame before: so many cells to the right, and down
    awake: np.ndarray  # something has happened nearby, so its labels may change
    at_rest: np.ndarray  # it was awake not long ago; only every few frames name any


def spread(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate between the cells, for a frame of this shape."""
    return cv2.resize(cells, (shape[-1], shape[-2]))


def _moved(plane: np.ndarray, flow: np.ndarray, interpolation: int) -> np.ndarray:
    """What comes in from outside takes the value at the edge."""
    how = interpolation | cv2.WARP_RELATIVE_MAP
    return cv2.remap(plane, flow, None, how, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]


def moved_labels(labels: np.ndarray, motion: Motion) -> np.ndarray:
    """Where the labels of the frame before have gone."""
    sides = np.divide(labels.shape[:0:-1], motion.awake.shape[::-1], dtype=np.float32)
    flow = spread(cv2.multiply(motion.flow, tuple(sides.tolist())), labels.shape)
    return _moved(labels[0].view(np.float32), flow, cv2.INTER_NEAREST).view(np.uint32)[None]


def cell_colours(colours: np.ndarray) -> np.ndarray:
    return np.stack([cv2.patchNaNs(_in_cells(band[0], cv2.INTER_AREA)) for band in colours])


def cell_labels(labels: np.ndarray) -> np.ndarray:
    return _in_cells(labels[0].view(np.float32), cv2.INTER_NEAREST_EXACT).view(np.uint32)


def _in_cells(plane: np.ndarray, interpolation: int) -> np.ndarray:
    rows, columns = (max(side // _CELL, _FEWEST_CELLS) for side in plane.shape)
    # Whole cells are several times as quick, and the rest is at most three pixels.
    return cv2.resize(
        plane[: rows * _CELL, : columns * _CELL], (columns, rows), interpolation=interpolation
    )


class Watcher:
    """It sees the frames of one shot in turn. Colours are bands × 1 × rows × columns, in hr."""

    def __init__(self, colours: np.ndarray, in_lab: bool) -> None:
        self._in_lab, self._when_woken = in_lab, cell_colours(colours)
        self._before = self._when_woken.copy()
        self._frames_awake = np.zeros(self._before.shape[1:], np.uint8)
        self._stirred, self._index = np.zeros(self._frames_awake.shape, bool), 0
        self._flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        count = self._frames_awake.size
        self._flow.setFinestScale(int(count > _MOST_FLOW_CELLS))
        self._flow.setPatchStride(int(np.clip(np.sqrt(count / _PATCHES), *_STRIDES)))
        self._flow.setGradientDescentIterations(_DESCENTS)

    def motion_to(self, colours: np.ndarray) -> Motion | None:
        """None if this frame starts another shot."""
        before, cells = self._before, cell_colours(colours)
        self._before, changed = cells, _differ(cells, self._when_woken, _CHANGE)
        np.copyto(self._when_woken, cells, where=changed)
        self._frames_awake -= self._frames_awake > 0
        self._frames_awake[changed] = _FRAMES_AWAKE
        awake = cv2.dilate(self._frames_awake, _WAKING_REACH) > 0
        self._index += 1
        at_rest = self._stirred & ~awake & (self._index % _FRAMES_BETWEEN_RESTS == 0)
        self._stirred = self._stirred & ~at_rest | awake
        if not awake.any():
            return Motion(cells, np.zeros((*awake.shape, 2), np.float32), awake, at_rest)
        now, then = (each[0] if self._in_lab else each.mean(0) for each in (cells, before))
        pair = cv2.normalize(np.vstack([now, then]), None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)  # type: ignore[call-overload]
        flow = self._flow.calc(pair[: len(now)], pair[len(now) :], None)  # type: ignore[call-overload]
        expected = _moved(then, flow, cv2.INTER_LINEAR)
        share = _differ(cells, before, _CUT_CHANGE).mean()
        if share > _CUT_SHARE and _likeness(now, expected) < min(share, _CUT_LIKENESS):
            return None
        # The flow of a moving thing spills over its still background, and would drag that along.
        gain = cv2.blur(cv2.absdiff(now, then) - cv2.absdiff(now, expected), _NEARBY)
        return Motion(cells, cv2.copyTo(flow, (gain > 0).view(np.uint8)), awake, at_rest)


def _differ(first: np.ndarray, second: np.ndarray, distance: float) -> np.ndarray:
    return np.square(first - second).sum(0) > distance**2


def _likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of their details; 0 if one has none."""
    one, other = (
        (plane - cv2.blur(plane, _NEARBY)).clip(-_STRONGEST_DETAIL, _STRONGEST_DETAIL)
        for plane in (first, second)
    )
    return float((one * other).sum() / (cv2.norm(one) * cv2.norm(other) + 1e-9))

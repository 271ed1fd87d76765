"""Tell a drawing, whose smallest parts are meant, from a photograph, whose specks are texture."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from bmsseg.colour.coordinates import colours_of
from bmsseg.compiled.indexing import Lookup
from bmsseg.image.frame import Frame
from bmsseg.image.sampling import Surveyor
from bmsseg.image.value_range import ValueRange
from bmsseg.labels.blocks import FrameLabels, running_on
from bmsseg.labels.executor import Executor, LabelledBlock
from bmsseg.labels.grid import Block, BlockGrid

_LINES = 128  # at most, in each window and direction
# A step between neighbours is none, slight, gentle or steep. These shares of the range part them.
_NONE, _SLIGHT, _STEEP = 1e-4, 0.03, 0.2
# In pixel art, a good share of the steps are none, and hardly any of the others are slight.
_OFTEN_NONE, _SELDOM_SLIGHT = 0.1, 0.03
_MOST_INKS = 48  # along edges; anti-aliasing, and a photograph with a palette, have more
# Anti-aliasing and JPEG add slight steps to other drawings. These have so many steep steps for each
# gentle one. The rest of the picture is calm, and in few colours.
_SHARP = 0.3
_MOSTLY_CALM, _IN_FEW_COLOURS = 0.7, 0.85
_FEW_COLOURS, _SAME_COLOUR = 8, 0.05
_MOST_COMPARED = 512  # colours


class _Steps(NamedTuple):
    counts: np.ndarray  # of each kind
    calm: np.ndarray  # the colours of some pixels that are like their neighbours
    edges: np.ndarray  # and of some that are not


def kind_of_drawing(values: ValueRange, survey: Surveyor) -> Literal["hard", "soft"] | None:
    """By its edges: pixel art is hard, and anti-aliased lettering soft. None if it is neither."""
    parts = survey(partial(_steps, values))
    none, slight, gentle, steep = counts = np.sum([part.counts for part in parts], 0)
    edges = _some([part.edges for part in parts])
    hard = none > _OFTEN_NONE * counts.sum() and slight <= _SELDOM_SLIGHT * (gentle + steep)
    if hard and len(np.unique(edges, axis=0)) <= _MOST_INKS:
        return "hard"
    if steep <= _SHARP * gentle or none + slight < _MOSTLY_CALM * counts.sum():
        return None
    colours = _some([part.calm for part in parts])
    alike = np.linalg.norm(colours[:, None] - colours, axis=-1) < _SAME_COLOUR
    for _ in range(_FEW_COLOURS):
        alike = alike[:, ~alike[alike.sum(1).argmax()]]
    return "soft" if alike.shape[1] <= (1 - _IN_FEW_COLOURS) * len(colours) else None


def _steps(values: ValueRange, window: Frame) -> _Steps:
    counts, calm, edges = np.zeros(4, np.int64), [], []
    for axis in (1, 2):
        every = slice(None, None, -(-window.pixels.shape[axis] // _LINES))
        lines = window.window((slice(None),) * axis + (every,))
        colours = np.moveaxis(colours_of(lines, values), (0, 4 - axis), (-1, 0))
        steps = np.linalg.norm(colours[1:] - colours[:-1], axis=-1)
        counts += np.histogram(steps[np.isfinite(steps)], [0, _NONE, _SLIGHT, _STEEP, np.inf])[0]
        calm.append(colours[1:][steps < _SLIGHT])
        edges.append(colours[1:][steps >= _SLIGHT])
    return _Steps(counts, _some(calm), _some(edges))


def _some(parts: list[np.ndarray]) -> np.ndarray:
    colours = np.concatenate(parts)
    return colours[np.linspace(0, len(colours) - 1, min(len(colours), _MOST_COMPARED), dtype=int)]


def labels_by_colour(executor: Executor, index: int, grid: BlockGrid) -> FrameLabels:
    """A label for each colour in each block."""
    blocks = executor.map_blocks(_by_colour, index, grid, cost=0)
    tables = running_on([block.summary for block in blocks])
    return FrameLabels.of(grid, [block.nodes for block in blocks], tables)


def _by_colour(block: Block, window: Frame, _: None) -> LabelledBlock:
    core = window.window(block.core_in_window)
    nodes = np.zeros(core.pixels.shape[:3], np.uint32)
    used = np.ones(nodes.shape, bool) if core.mask is None else core.mask
    keys = np.zeros(used.sum(), np.int64)
    for band in core.chosen_bands()[used].T:
        shades, places = np.unique(band, return_inverse=True)
        keys = keys * len(shades) + places
    colours, places = np.unique(keys, return_inverse=True)
    nodes[used] = places + 1
    return LabelledBlock(len(colours), Lookup(np.arange(len(colours) + 1, dtype=np.uint32), nodes))

"""Build the merge tree: gather sums block by block, then merge greedily."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import within
from bmsseg.base.options import FITTED_CRITERIA
from bmsseg.base.threads import in_threads
from bmsseg.colour.coordinates import colours_of
from bmsseg.colour.lab import to_srgb
from bmsseg.colour.plan import ColourPlan
from bmsseg.colour.tree import contrast, evidence, learned
from bmsseg.colour.tree.greedy import merge, start_merging
from bmsseg.colour.tree.hierarchy import Hierarchy, levels_of
from bmsseg.image.frame import Frame
from bmsseg.image.value_range import ValueRange
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor
from bmsseg.labels.grid import Block
from bmsseg.labels.tallies import Tally, all_borders, all_regions
from bmsseg.networks import photograph

_WIDEST_GAP = 8  # pixels; keeps the contrast criterion's samples within a block's halo

Reader = Callable[[np.ndarray], np.ndarray]  # from bands × rows × columns of Lab to an output

_kept: ContextVar[list[np.ndarray] | None] = ContextVar("kept", default=None)
_STRIP_PIXELS = 2**18  # converted at a time, so that memory stays small


class Sums(NamedTuple):
    regions: np.ndarray
    ends: np.ndarray  # the two regions of each border
    borders: np.ndarray


class Reading(NamedTuple):
    """What a fitted criterion takes from a photograph, whatever its regions."""

    values: ValueRange
    working: np.ndarray  # the Lab copy that its network has read
    seen: evidence.Evidence


def build_hierarchy(
    plan: ColourPlan, executor: Executor, index: int, labels: FrameLabels, reading: Reading | None
) -> Hierarchy:
    sums, shape = gather_sums(plan, executor, index, labels, reading), plan.layout.shape
    criterion: learned.Perceptron | contrast.Contrast
    if plan.criterion in FITTED_CRITERIA:
        criterion = learned.perceptron_for(shape, learned.shipped_weights(plan.criterion))
    else:
        criterion = contrast.Contrast(float(math.prod(shape)), plan.layout.ndim)
    state = start_merging(*sums, criterion, plan.parameters.max_size)
    pairs, costs = merge(state, criterion, max(labels.n_labels - 1, 0))
    return Hierarchy(labels.n_labels, pairs, levels_of(costs))


def gather_sums(
    plan: ColourPlan, executor: Executor, index: int, labels: FrameLabels, reading: Reading | None
) -> Sums:
    work = partial(_contrast_tallies, plan)
    if plan.criterion in FITTED_CRITERIA:
        work = partial(_learned_tallies, reading or read_photograph(plan, executor.whole(index)))
    regions, borders = zip(*executor.map_blocks(work, index, plan.grid, labels), strict=True)
    return Sums(all_regions(regions, labels.n_labels), *all_borders(borders))


def _contrast_tallies(
    plan: ColourPlan, block: Block, window: Frame, labels: FrameLabels
) -> tuple[Tally, Tally]:
    """Over the block's regions, and over its borders."""
    hr = np.full(len(plan.layout.bands), plan.hr) * contrast.COLOUR_UNIT
    if plan.values.color_space == "lab":
        hr[1:] /= contrast.CHROMA_GAIN
    colours = colours_of(window, plan.values, tuple(hr))
    spacing = np.array(plan.layout.spacing[-plan.layout.ndim :])
    faces = (1, *spacing.min() / spacing)[-3:]
    gap = min(round(evidence.working_scale(plan.layout.shape[1:])), _WIDEST_GAP)
    return contrast.gather(colours, block.core_in_window, labels.array(block.onward), gap, faces)


def _learned_tallies(
    reading: Reading, block: Block, window: Frame, labels: FrameLabels
) -> tuple[Tally, Tally]:
    shape = window.layout.shape
    if reading.working.shape[1:] == shape[1:]:
        lab = np.ascontiguousarray(reading.working[:, None][:, *block.onward])
    else:
        lab = colours_of(window.window(within(block.onward, block.window)), reading.values)
    return evidence.gather(lab, block.core, labels.array(block.onward), reading.seen, shape)


def read_photograph(plan: ColourPlan, frame: Frame, read: Reader | None = None) -> Reading:
    """`read` stands in for the criterion's own network."""
    (low, high, _), workers = plan.values, plan.parameters.workers
    values = ValueRange((min(low),) * len(low), (max(high),) * len(low), "lab")
    read = read or partial(_read_outlines, criterion=plan.criterion, workers=workers)
    scale = evidence.working_scale(plan.layout.shape)
    working = _shrunken_colours(frame, values, scale, workers)
    return Reading(values, working, evidence.examine(read(working), scale))


@contextmanager
def one_reading() -> Iterator[None]:
    """For results of one photograph that differ only in their radii: it is read once."""
    token = _kept.set([])
    try:
        yield
    finally:
        _kept.reset(token)


def _read_outlines(lab: np.ndarray, criterion: str, workers: int | None) -> np.ndarray:
    if kept := _kept.get():
        return kept[0]
    if criterion == "deep":
        from bmsseg.networks import deep

        weights = photograph.shipped_weights(deep.WEIGHTS)
        output = deep.read_photograph(lab, deep_patches(lab, workers), weights)
    else:
        output = photograph.read_photograph(lab, photograph.shipped_weights(photograph.WEIGHTS))
    if kept is not None:
        kept.append(output)
    return output


def deep_patches(lab: np.ndarray, workers: int | None) -> np.ndarray:
    from bmsseg.io.pretrained import dinov2_weights
    from bmsseg.networks.deep import patches_of

    colours = to_srgb(lab.reshape(len(lab), -1).T).reshape(*lab.shape[1:], -1)
    return patches_of(np.broadcast_to(colours, (*lab.shape[1:], 3)), dinov2_weights(), workers)


def _shrunken_colours(
    frame: Frame, values: ValueRange, scale: float, workers: int | None
) -> np.ndarray:
    """Bands × rows × columns, `scale` times smaller along each axis, and black where masked."""
    _, height, width = frame.layout.shape
    rows = math.ceil(_STRIP_PIXELS / width)

    def narrowed(top: int) -> np.ndarray:
        strip = frame.window((slice(None), slice(top, top + rows), slice(None)))
        colours = colours_of(strip, values)[:, 0]
        colours = colours if frame.mask is None else np.nan_to_num(colours)
        return _resized(colours, colours.shape[1], max(round(width / scale), 1))

    narrow = np.concatenate(list(in_threads(narrowed, range(0, height, rows), workers)), 1)
    return _resized(narrow, max(round(height / scale), 1), narrow.shape[2])


def _resized(planes: np.ndarray, rows: int, columns: int) -> np.ndarray:
    if planes.shape[1:] == (rows, columns):
        return planes
    from PIL import Image

    sharp = Image.Resampling.HAMMING
    return np.array([Image.fromarray(plane).resize((columns, rows), sharp) for plane in planes])

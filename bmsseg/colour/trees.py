"""Build the merge tree: gather sums block by block, then merge greedily."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from bmsseg.base.boxes import within
from bmsseg.blocks.executor import Executor
from bmsseg.blocks.grid import Block
from bmsseg.blocks.labels import FrameLabels
from bmsseg.colour.coordinates import colours_of
from bmsseg.colour.outlines import Reading, read_photograph
from bmsseg.colour.plan import ColourPlan
from bmsseg.inputs.frame import Frame
from bmsseg.options import FITTED_CRITERIA
from bmsseg.regions.tallies import Tally
from bmsseg.tree import contrast, evidence, learned
from bmsseg.tree.greedy import merge, start_merging
from bmsseg.tree.hierarchy import Hierarchy, levels_of
from bmsseg.tree.statistics import all_borders, all_regions

_WIDEST_GAP = 8  # pixels; keeps the contrast criterion's samples within a block's halo


class Sums(NamedTuple):
    regions: np.ndarray
    ends: np.ndarray  # the two regions of each border
    borders: np.ndarray


def build_hierarchy(
    plan: ColourPlan, executor: Executor, index: int, labels: FrameLabels, reading: Reading | None
) -> Hierarchy:
    sums, shape = gather_sums(plan, executor, index, labels, reading), plan.layout.shape
    criterion: learned.Perceptron | contrast.Contrast
    if plan.criterion in FITTED_CRITERIA:
        criterion = learned.perceptron_for(shape, learned.shipped_weights(plan.criterion))
    else:
        criterion = contrast.Contrast(float(math.prod(shape)), plan.layout.ndim)
    state = start_merging(*sums, criterion, plan.options.max_size)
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

"""Build the merge tree: gather sums block by block, then merge greedily."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bmsseg.base.lattice import Block
from bmsseg.base.threads import in_threads
from bmsseg.features.colour import colours_of
from bmsseg.features.shrinking import shrunken_colours
from bmsseg.features.stack import Stack
from bmsseg.features.value_range import ValueRange
from bmsseg.options import FITTED_CRITERIA
from bmsseg.pipeline.outlines import Reader, read_outlines
from bmsseg.pipeline.plan import Plan
from bmsseg.regions.tallies import Tally
from bmsseg.tree import contrast, evidence, learned
from bmsseg.tree.greedy import merge, start_merging
from bmsseg.tree.hierarchy import Hierarchy, levels_of
from bmsseg.tree.statistics import all_borders, all_regions

Tallies = tuple[Tally, Tally]  # over a block's regions, and over its borders
_WIDEST_GAP = 8  # pixels; keeps the contrast criterion's samples within a block's halo


class Sums(NamedTuple):
    regions: np.ndarray
    ends: np.ndarray  # the two regions of each border
    borders: np.ndarray


class Reading(NamedTuple):
    """What a fitted criterion takes from a photograph, whatever its regions."""

    working: np.ndarray  # the Lab copy that its network has read
    seen: evidence.Evidence


def read_photograph(stack: Stack, plan: Plan, read: Reader | None = None) -> Reading:
    """`read` stands in for the criterion's own network."""
    read = read or partial(read_outlines, criterion=plan.criterion, workers=plan.options.workers)
    scale = evidence.working_scale(plan.layout.shape)
    working = shrunken_colours(stack, _as_srgb(plan), scale, plan.options.workers)
    return Reading(working, evidence.examine(read(working), scale))


def gather_sums(
    stack: Stack, labels: np.ndarray, n_regions: int, plan: Plan, reading: Reading | None = None
) -> Sums:
    def contrast_of(block: Block) -> Tallies:
        return contrast_tallies(stack.window(block.window), labels[block.onward], block, plan)

    work: Callable[[Block], Tallies] = contrast_of
    if plan.criterion in FITTED_CRITERIA:
        reading = reading or read_photograph(stack, plan)
        work = partial(_learned_tallies, stack, labels, plan, reading)
    return add_tallies(
        list(in_threads(work, plan.lattice.blocks(), plan.options.workers)), n_regions
    )


def contrast_tallies(window: Stack, labels: np.ndarray, block: Block, plan: Plan) -> Tallies:
    """`window` covers `block.window`, and `labels` covers `block.onward`."""
    hr = np.full(len(plan.layout.bands), plan.hr) * contrast.COLOUR_UNIT
    if plan.values.color_space == "lab":
        hr[1:] /= contrast.CHROMA_GAIN
    colours = colours_of(window, plan.values, tuple(hr))
    spacing = np.array(plan.layout.spacing[-plan.layout.ndim :])
    faces = (1, *spacing.min() / spacing)[-3:]
    gap = min(round(evidence.working_scale(plan.layout.shape[1:])), _WIDEST_GAP)
    return contrast.gather(colours, block.core_in_window, np.ascontiguousarray(labels), gap, faces)


def add_tallies(parts: Sequence[Tallies], n_regions: int) -> Sums:
    regions, borders = zip(*parts, strict=True)
    return Sums(all_regions(regions, n_regions), *all_borders(borders))


def merge_all(sums: Sums, plan: Plan) -> Hierarchy:
    shape, n_regions = plan.layout.shape, len(sums.regions) - 1
    criterion: learned.Model | contrast.Contrast
    if plan.criterion in FITTED_CRITERIA:
        criterion = learned.model_for(shape, learned.shipped_weights(plan.criterion))
    else:
        criterion = contrast.Contrast(float(math.prod(shape)), plan.layout.ndim)
    state = start_merging(*sums, criterion, plan.options.max_size)
    pairs, costs = merge(state, criterion, max(n_regions - 1, 0))
    return Hierarchy(n_regions, pairs, levels_of(costs))


def _as_srgb(plan: Plan) -> ValueRange:
    low, high, _ = plan.values
    return ValueRange((min(low),) * len(low), (max(high),) * len(low), "lab")


def _learned_tallies(
    stack: Stack, labels: np.ndarray, plan: Plan, reading: Reading, block: Block
) -> Tallies:
    if reading.working.shape[1:] == labels.shape[1:]:
        lab = np.ascontiguousarray(reading.working[:, None][:, *block.onward])
    else:
        lab = colours_of(stack.window(block.onward), _as_srgb(plan))
    onward = np.ascontiguousarray(labels[block.onward])
    return evidence.gather(lab, block.core, onward, reading.seen, plan.layout.shape)

"""Segment an image that is in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bmsseg.base.convergence import Convergence
from bmsseg.base.errors import warn
from bmsseg.base.lattice import Block
from bmsseg.base.machine import available_cores
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import header_of
from bmsseg.base.threads import at_once, in_threads
from bmsseg.features.inputs import as_picture, frames_with_options
from bmsseg.features.stack import Stack, as_stack, layout_of
from bmsseg.options import Options, spelled_out
from bmsseg.pipeline.block import (
    Drafted,
    RawClusters,
    Summary,
    clean_block,
    draft_block,
    window_colours,
)
from bmsseg.pipeline.marked_regions import MarkedRegions, checked_markers
from bmsseg.pipeline.plain_result import PlainResult
from bmsseg.pipeline.plan import Plan, make_plan, surveyor
from bmsseg.pipeline.regions_in_memory import RegionsInMemory
from bmsseg.pipeline.segmentation import Segmentation
from bmsseg.pipeline.stitch import stitch, stitch_drafts
from bmsseg.regions.seams import Lookup

_MOST_KEPT_VALUES = 2**23


@spelled_out(Options)
def segment(image: Any, options: Options) -> Segmentation:
    """Segment an image or a volume by joint spatial-range blurring mean shift.

    With `model`, it finds objects on a background instead, by clustering a network's votes.

    Parameters
    ----------
    image : array, DataArray, PIL image or Picture
        (rows, columns) or (planes, rows, columns), with or without an axis of bands, of any real
        type. It is copied, and never changed. A time series is segmented frame by frame.

    Returns
    -------
    Segmentation
        Its labels are the same for any number of `workers`.
    """
    return Segmentation(find_regions(as_picture(image, options), options))


@spelled_out(Options)
def suggest_bandwidths(image: Any, options: Options) -> tuple[float, float]:
    """The `(hs, hr)` that `hs="auto"` and `hr="auto"` choose, from size, noise and contrast.

    It takes the image and the options as `segment` does; those that describe the image matter.
    """
    if options.model is not None:
        raise ValueError("a model has no use for bandwidths: leave out model")
    _, plan = _planned(as_picture(image, options), replace(options, hs="auto", hr="auto"))
    return plan.settings["hs"], plan.settings["hr"]


def find_regions(picture: Picture, options: Options) -> RegionsInMemory:
    options.warn_of_doubts()
    stacks, plan = _planned(picture, options)
    header, markers = header_of(picture), options.markers
    markers = None if markers is None else checked_markers(markers, plan.layout, header)
    report = options.progress or (lambda done, total: None)
    # Many frames are quicker side by side than each on all threads, and progress counts them.
    many = len(stacks) > 1
    apart = many and len(stacks) >= len(plan.lattice.blocks())
    own = (
        replace(options, progress=None, workers=1 if apart else options.workers)
        if many
        else options
    )

    def plain_result(stack: Stack) -> PlainResult:
        if plan.voter:
            return find_objects(stack, plan, own)
        summaries, nodes, clusters, convergence = _both_passes(stack, plan, own)
        stitched = stitch(summaries, plan, surveyor([stack], own.workers))
        return PlainResult(stack, plan, nodes, clusters, stitched, convergence)

    def with_its_tree(stack: Stack) -> PlainResult:
        from bmsseg.pipeline.trees import read_photograph

        frame, reading = at_once(lambda: plain_result(stack), lambda: read_photograph(stack, plan))
        frame.build_hierarchy(reading)
        return frame

    # One block leaves the other threads idle, and the network needs none of its result.
    spare = not many and not plan.lattice.blocks()[1:] and not options.exact
    ahead = spare and options.wants_cut and plan.criterion == "learned"
    work = with_its_tree if ahead and (options.workers or available_cores()) > 1 else plain_result
    frames = []
    for frame in in_threads(work, stacks, options.workers if apart else 1):
        frames.append(frame)
        if many:
            report(len(frames), len(stacks))
    if markers is not None:
        marked = MarkedRegions(frames, header, markers)
        if marked.n_regions == 1:
            warn("markers has one value, which takes everything: mark the background with another")
        return marked
    return RegionsInMemory(frames, header, options.n_regions, options.level)


def find_objects(stack: Stack, plan: Plan, options: Options) -> PlainResult:
    from bmsseg.pipeline.voting import stitch_objects, vote_block

    blocks, results = plan.lattice.blocks(), []

    def vote(block: Block) -> Any:
        workers = 1 if blocks[1:] else options.workers
        return vote_block(stack.window(block.window), block, plan, workers)

    for result in in_threads(vote, blocks, options.workers):
        results.append(result)
        if options.progress:
            options.progress(len(results), len(blocks))
    voted, nodes, clusters = zip(*results, strict=True)
    return PlainResult(stack, plan, nodes, clusters, *stitch_objects(voted, plan))


def _planned(picture: Picture, options: Options) -> tuple[list[Stack], Plan]:
    """One plan, and so one value range, serves all frames."""
    frames = list(frames_with_options(picture, options))
    layout = layout_of(*frames[0])
    stacks = [as_stack(*frame, layout) for frame in frames]
    survey = surveyor(stacks, options.workers)
    return stacks, make_plan(layout, stacks[0].pixels.dtype, options, survey)


def _both_passes(
    stack: Stack, plan: Plan, options: Options
) -> tuple[Sequence[Summary], Sequence[Lookup], Sequence[RawClusters], Convergence]:
    blocks, report = plan.lattice.blocks(), options.progress or (lambda done, total: None)
    on_step = (lambda steps: report(steps, None)) if options.exact else None
    # The second pass converts the colours again where keeping them would take much memory.
    kept: dict[int, np.ndarray] = {}
    keeps = len(blocks) == 1 or stack.pixels.size <= _MOST_KEPT_VALUES

    def colours(index: int) -> np.ndarray:
        if index in kept:
            return kept.pop(index)
        found = window_colours(stack.window(blocks[index].window), plan)
        if keeps:
            kept[index] = found
        return found

    def each_block(work: Callable[[int], Any], done: int) -> list[Any]:
        results = []
        for result in in_threads(work, range(len(blocks)), options.workers):
            results.append(result)
            done += 1
            if done % 2 == 0 and not options.exact:
                report(done // 2, len(blocks))
        return list(zip(*results, strict=True))

    def draft(index: int) -> Any:
        block = blocks[index]
        return draft_block(stack.window(block.window), colours(index), block, plan, on_step)

    def cleaned(index: int) -> Any:
        around = [parts[other] for other in plan.lattice.blocks_under(blocks[index].window)]
        return clean_block(colours(index), around, blocks[index], plan)

    drafts, patches, clusters = each_block(draft, 0)
    tables, palette, convergence = stitch_drafts(drafts, plan)
    parts = [
        Drafted(block.core, nodes, table, palette.take(table))
        for block, nodes, table in zip(blocks, patches, tables, strict=True)
    ]
    summaries, pieces = each_block(cleaned, len(blocks))
    if options.exact:
        report(max(convergence.steps, 1), max(convergence.steps, 1))
    return summaries, pieces, clusters, convergence

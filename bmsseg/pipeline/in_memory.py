"""Segment an image that is in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bmsseg.convergence import Convergence
from bmsseg.features.scene import Scene, as_scene
from bmsseg.options import Options, spelled_out
from bmsseg.pipeline.block import (
    Drafted,
    RawClusters,
    Summary,
    clean_block,
    draft_block,
    window_colours,
)
from bmsseg.pipeline.plain import Plain
from bmsseg.pipeline.plan import Plan, make_plan, surveyor
from bmsseg.pipeline.segmentation import Segmentation
from bmsseg.pipeline.stitch import stitch, stitch_drafts
from bmsseg.regions.seams import Lookup
from bmsseg.threads import in_threads

_MOST_KEPT_VALUES = 2**23


def segment_with(image: Any, options: Options) -> Segmentation:
    """Segment an image or a volume by joint spatial-range blurring mean shift.

    Parameters
    ----------
    image : array, PIL image or Picture
        (rows, columns) or (planes, rows, columns), with or without an axis of bands, of any real
        type. It is copied, and never changed.

    Returns
    -------
    Segmentation
        Its labels are the same for any number of `workers`.
    """
    options.warn_of_doubts()
    scene = as_scene(image, options)
    survey = surveyor(scene, options.workers)
    plan = make_plan(scene.layout, scene.pixels.dtype, options, survey)
    summaries, nodes, clusters, convergence = _both_passes(scene, plan, options)
    plain = Plain(scene, plan, nodes, clusters, stitch(summaries, plan, survey), convergence)
    return Segmentation(plain, options.n_regions, options.level)


segment = spelled_out(Options, "segment")(segment_with)


@spelled_out(Options)
def suggest_bandwidths(image: Any, options: Options) -> tuple[float, float]:
    """The `(hs, hr)` that `hs="auto"` and `hr="auto"` choose, from size, noise and contrast.

    It takes the image and the options as `segment` does; those that describe the image matter.
    """
    options = replace(options, hs="auto", hr="auto")
    scene = as_scene(image, options)
    plan = make_plan(scene.layout, scene.pixels.dtype, options, surveyor(scene, options.workers))
    return plan.settings["hs"], plan.settings["hr"]


def _both_passes(
    scene: Scene, plan: Plan, options: Options
) -> tuple[Sequence[Summary], Sequence[Lookup], Sequence[RawClusters], Convergence]:
    blocks, report = plan.lattice.blocks(), options.progress or (lambda done, total: None)
    on_step = (lambda steps: report(steps, None)) if options.exact else None
    # The second pass converts the colours again where keeping them would take much memory.
    kept: dict[int, np.ndarray] = {}
    keeps = len(blocks) == 1 or scene.pixels.size <= _MOST_KEPT_VALUES

    def colours(index: int) -> np.ndarray:
        if index in kept:
            return kept.pop(index)
        found = window_colours(scene.window(blocks[index].window), plan)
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
        return draft_block(scene.window(block.window), colours(index), block, plan, on_step)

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

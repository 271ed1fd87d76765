"""Segment an image that is in memory."""

from dataclasses import replace
from typing import Any

from bmsseg.features.scene import Scene, as_scene
from bmsseg.lattice import Block
from bmsseg.options import Options, spelled_out
from bmsseg.pipeline.block import Detail, Summary, segment_block
from bmsseg.pipeline.plain import Plain
from bmsseg.pipeline.plan import Plan, make_plan, surveyor
from bmsseg.pipeline.segmentation import Segmentation
from bmsseg.pipeline.stitch import stitch
from bmsseg.threads import in_threads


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
    summaries, details = zip(*_segment_blocks(scene, plan, options), strict=True)
    plain = Plain(scene, plan, details, stitch(summaries, plan, survey))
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


def _segment_blocks(scene: Scene, plan: Plan, options: Options) -> list[tuple[Summary, Detail]]:
    blocks, report = plan.lattice.blocks(), options.progress or (lambda done, total: None)
    on_step = (lambda steps: report(steps, None)) if options.exact else None

    def work(block: Block) -> tuple[Summary, Detail]:
        return segment_block(scene.window(block.window), block, plan, on_step)

    results = []
    for result in in_threads(work, blocks, options.workers):
        results.append(result)
        if not options.exact:
            report(len(results), len(blocks))
    if options.exact:
        steps = max(results[0][0].convergence.steps, 1)
        report(steps, steps)
    return results

"""The object method, stage by stage."""

from functools import partial

from bmsseg.image.frame import Frame
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor, LabelledBlock
from bmsseg.labels.grid import Block
from bmsseg.labels.method import LabelledFrame
from bmsseg.labels.seams import FrameClusters
from bmsseg.meanshift.convergence import combine
from bmsseg.networks.resizing import resized, resized_by_pillow
from bmsseg.objects.candidates import candidates_in, choose_objects
from bmsseg.objects.plan import ObjectPlan
from bmsseg.objects.rims import light_of
from bmsseg.objects.votes import cast_votes, network_output, votes_of_volume


def run(plan: ObjectPlan, executor: Executor, index: int) -> LabelledFrame:
    """The objects of one frame."""
    # Each block's pixels vote, and mean shift clusters the votes into candidates.
    vote = partial(_vote_block, plan, executor.threads_within(plan.grid.n_blocks))
    voted = executor.map_blocks(vote, index, plan.grid, cost=plan.cost)
    candidates, nodes, clusters = zip(*voted, strict=True)
    # The candidates are joined across the seams, and the convincing ones are kept.
    tables, verdict = choose_objects(
        candidates,
        plan.grid,
        plan.model.same_centre,
        plan.classifier,
        plan.scale,
        plan.min_size,
        plan.lowers_min_size,
    )
    sizes = [int(part.areas[1:].sum()) for part in candidates]
    return LabelledFrame(
        labels=FrameLabels.of(plan.grid, nodes, tables),
        area=sum(int(c.areas[t > 0].sum()) for c, t in zip(candidates, tables, strict=True)),
        convergence=combine([part.convergence for part in candidates], sizes),
        clusters=FrameClusters(plan.grid, clusters) if all(clusters) else None,
        findings=verdict,
    )


def _vote_block(
    plan: ObjectPlan, threads: int, block: Block, window: Frame, _: None
) -> LabelledBlock:
    model, scale, mask = plan.model, plan.scale, window.mask
    (image, haze), shape = plan.network_input(window), window.pixels.shape[:3]
    if len(scale.sides) == 3:
        votes = votes_of_volume(model, image, shape, mask, scale, haze, threads)
    else:
        resize = resized_by_pillow if plan.percentiles else resized
        output = resize(network_output(model, image[0], threads), shape[1:])
        votes = cast_votes(model, output, None if mask is None else mask[0], scale.zoom)
    light = light_of(image, shape) if scale.side_views else None
    return candidates_in(votes, model.bandwidth, scale, block, window.layout.shape, light)

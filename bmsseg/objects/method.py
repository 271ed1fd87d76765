"""The object method, stage by stage."""

from functools import partial

from bmsseg.base.convergence import combine
from bmsseg.blocks.clusters import FrameClusters
from bmsseg.blocks.executor import Executor, LabelledBlock
from bmsseg.blocks.grid import Block
from bmsseg.blocks.labels import FrameLabels
from bmsseg.inputs.frame import Frame
from bmsseg.method import LabelledFrame
from bmsseg.networks.resizing import resized, resized_by_pillow
from bmsseg.objects.candidates import candidates_in, choose_objects
from bmsseg.objects.plan import ObjectPlan, make_plan, plane_of
from bmsseg.objects.votes import cast_votes, network_output

__all__ = ["make_plan", "run"]


def run(plan: ObjectPlan, executor: Executor, index: int) -> LabelledFrame:
    """The objects of one frame."""
    # Each block's pixels vote, and mean shift clusters the votes into candidates.
    vote = partial(_vote_block, plan, executor.threads_within(plan.grid.n_blocks))
    voted = executor.map_blocks(vote, index, plan.grid, cost=plan.cost)
    candidates, nodes, clusters = zip(*voted, strict=True)
    # The candidates are joined across the seams, and the convincing ones are kept.
    judge = plan.model.judge
    tables, verdict = choose_objects(candidates, plan.grid, judge, plan.zoom, plan.min_size)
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
    pixels, mask = plane_of(window)
    output = network_output(plan.model, plan.network_input(pixels, mask), threads)
    resize = resized_by_pillow if plan.percentiles else resized
    votes = cast_votes(resize(output, pixels.shape[:2]), mask, plan.zoom)
    return candidates_in(votes, plan.model.bandwidth, plan.zoom, block, window.layout.shape)

"""The colour method, stage by stage."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from bmsseg.base.threads import in_background, sharing_strips
from bmsseg.colour.passes import (
    WindowColours,
    clean_block,
    cluster_block,
    stitch_copy,
    stitch_patches,
    stitch_regions,
)
from bmsseg.colour.plan import CLEANING_COST, CLUSTERING_COST, ColourPlan
from bmsseg.colour.tree.region_tree import RegionTree
from bmsseg.labels.executor import Executor, LabelledBlock, ThreadExecutor
from bmsseg.labels.method import LabelledFrame
from bmsseg.labels.seams import FrameClusters
from bmsseg.meanshift.convergence import Convergence

_Pieces = tuple[list[LabelledBlock], Convergence, FrameClusters | None]


def run(plan: ColourPlan, executor: Executor, index: int) -> LabelledFrame:
    """The base segmentation of one frame."""
    find_pieces = _pieces_by_copy if plan.shrinking > 1 else _pieces
    threads = executor.threads_within(plan.grid.n_blocks)
    with _reading_ahead(plan, executor, index) as reading, sharing_strips(threads):
        pieces, convergence, clusters = find_pieces(plan, executor, index)
        labels, area = stitch_regions(plan, pieces, partial(executor.survey, index=index))
    tree = RegionTree(plan, executor, index, labels, reading())
    return LabelledFrame(labels, area, convergence, clusters, tree)


def _pieces(plan: ColourPlan, executor: Executor, index: int, shrunken: bool = False) -> _Pieces:
    colours, layout = WindowColours(plan), plan.layout
    # Mean shift clusters each block. The patches are then fused over the whole frame.
    with _counting_steps(plan, executor) as tell:
        cluster = partial(cluster_block, plan, colours, tell)
        patches = executor.map_blocks(cluster, index, plan.grid, cost=CLUSTERING_COST)
    draft, convergence, clusters = stitch_patches(plan, patches)
    del patches  # their graphs would add to the peak of memory
    # Cleaning puts the boundaries right, and leaves pieces that are joined into the regions.
    in_colour = plan.values.color_space == "lab" and (layout.ndim, len(layout.bands)) == (2, 3)
    clean = partial(clean_block, plan, colours, in_colour and not shrunken)
    pieces = executor.map_blocks(clean, index, plan.grid, draft, cost=CLEANING_COST)
    return pieces, convergence, clusters


def _pieces_by_copy(plan: ColourPlan, executor: Executor, index: int) -> _Pieces:
    """The same two passes on a shrunken copy, and a third on the boundaries at full size."""
    from bmsseg.colour import shrinking

    small, copy = shrinking.shrunken(plan, executor, index)
    threads = executor.threads_within(1) if executor.in_memory else plan.parameters.workers
    pieces, convergence, clusters = _pieces(
        small, ThreadExecutor([copy], executor.header, threads), 0, shrunken=True
    )
    regions, palette = stitch_copy(small, pieces)
    draft = shrinking.enlarged_labels(regions, plan.shrinking, plan.grid).with_colours(palette.take)
    sharpen, cost = partial(shrinking.sharpen_block, plan), plan.cost - plan.cost // 2
    pieces = executor.map_blocks(sharpen, index, plan.grid, draft, cost=cost)
    if not (clusters and executor.in_memory):
        return pieces, convergence, None
    return pieces, convergence, clusters._replace(shrinking=plan.shrinking)


@contextmanager
def _reading_ahead(plan: ColourPlan, executor: Executor, index: int) -> Iterator[Callable[[], Any]]:
    """One block leaves the other threads idle, and the tree's network needs none of its result."""
    wanted = plan.parameters.wants_cut and plan.criterion == "learned" and not plan.parameters.exact
    if wanted and executor.threads_within(plan.grid.n_blocks) > 1:
        from bmsseg.colour.tree.building import read_photograph

        with in_background(partial(read_photograph, plan, executor.whole(index))) as result:
            yield result
    else:
        yield lambda: None


@contextmanager
def _counting_steps(plan: ColourPlan, executor: Executor) -> Iterator[Callable[[int], None] | None]:
    """The exact path is one long block, so its progress counts the steps."""
    steps = [1]

    def tell(step: int) -> None:
        steps[0] = step
        executor.progress.report(step, None)

    yield tell if plan.parameters.exact else None
    if plan.parameters.exact:
        executor.progress.report(steps[0], steps[0])

"""The colour method, stage by stage."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.base.convergence import Convergence
from bmsseg.base.threads import in_background, in_threads
from bmsseg.blocks.clusters import FrameClusters
from bmsseg.blocks.executor import Executor, LabelledBlock, Work
from bmsseg.blocks.grid import BlockGrid
from bmsseg.blocks.labels import FrameLabels
from bmsseg.colour.passes import WindowColours, clean_block, cluster_block
from bmsseg.colour.plan import CLEANING_COST, CLUSTERING_COST, ColourPlan, make_plan
from bmsseg.colour.stitching import stitch_copy, stitch_patches, stitch_regions
from bmsseg.method import Filter, LabelledFrame
from bmsseg.tree.region_tree import RegionTree

__all__ = ["make_plan", "run"]

_Pieces = tuple[list[LabelledBlock], Convergence, FrameClusters | None]


def run(plan: ColourPlan, executor: Executor, index: int) -> LabelledFrame:
    """The base segmentation of one frame."""
    find_pieces = _pieces_by_copy if plan.shrinking > 1 else _pieces
    with _reading_ahead(plan, executor, index) as reading:
        pieces, convergence, clusters = find_pieces(plan, executor, index)
        labels, area = stitch_regions(plan, pieces, partial(executor.survey, index=index))
    return LabelledFrame(
        labels=labels,
        area=area,
        convergence=convergence,
        clusters=clusters,
        tree=region_tree(plan, executor, index, labels, reading()),
        filter=filter_of(plan, clusters),
    )


def _pieces(plan: ColourPlan, executor: Executor, index: int) -> _Pieces:
    with _counting_steps(plan, executor) as tell:
        return _cluster_and_clean(plan, partial(executor.map_blocks, index=index), tell)


def _cluster_and_clean(
    plan: ColourPlan, each_block: Callable[..., Any], tell: Callable[[int], None] | None
) -> _Pieces:
    colours, each_block = WindowColours(plan), partial(each_block, grid=plan.grid)
    # Mean shift clusters each block. The patches are then fused over the whole frame.
    cluster = partial(cluster_block, plan, colours, tell)
    draft, convergence, clusters = stitch_patches(plan, each_block(cluster, cost=CLUSTERING_COST))
    # Cleaning puts the boundaries right, and leaves pieces that are joined into the regions.
    pieces = each_block(partial(clean_block, plan, colours), labels=draft, cost=CLEANING_COST)
    return pieces, convergence, clusters


def _pieces_by_copy(plan: ColourPlan, executor: Executor, index: int) -> _Pieces:
    """The same two passes on a shrunken copy, and a third on the boundaries at full size."""
    from bmsseg.colour import shrinking

    small, copy = shrinking.shrunken(plan, executor, index)
    threads = executor.threads_within(1) if executor.in_memory else plan.options.workers

    def each_block(work: Work[Any], grid: BlockGrid, labels: Any = None, **_: int) -> list[Any]:
        jobs = grid.blocks()
        return list(in_threads(lambda b: work(b, copy.window(b.window), labels), jobs, threads))

    pieces, convergence, clusters = _cluster_and_clean(small, each_block, None)
    regions, palette = stitch_copy(small, pieces)
    draft = shrinking.enlarged_labels(regions, plan.shrinking, plan.grid).with_colours(palette.take)
    sharpen, cost = partial(shrinking.sharpen_block, plan), plan.cost - plan.cost // 2
    pieces = executor.map_blocks(sharpen, index, plan.grid, draft, cost=cost)
    if not (clusters and executor.in_memory):
        return pieces, convergence, None
    enlarge = partial(shrinking.enlarged_like, executor.whole(index), plan.shrinking)
    return pieces, convergence, clusters._replace(enlarge=enlarge)


def region_tree(
    plan: ColourPlan,
    executor: Executor,
    index: int,
    labels: FrameLabels,
    reading: Any = None,
    hierarchy: Any = None,
) -> RegionTree:
    build = hierarchy or partial(_hierarchy, plan, executor, index, labels, reading)
    return RegionTree(labels, build, partial(_colours_in, plan, executor, index))


def filter_of(plan: ColourPlan, clusters: FrameClusters | None) -> Filter:
    if plan.fixed_hr and not plan.options.exact:  # narrow radii would leave the noise in
        plan = replace(plan, hr=plan.fixed_hr, options=replace(plan.options, adaptive=False))
    return partial(_filtered, plan, clusters if plan.options.exact else None)


def _filtered(*arguments: Any) -> np.ndarray:
    from bmsseg.colour.smoothing import filtered

    return filtered(*arguments)


def _hierarchy(*arguments: Any) -> Any:
    from bmsseg.colour.trees import build_hierarchy  # slow to import, and most runs make no cut

    return build_hierarchy(*arguments)


def _colours_in(plan: ColourPlan, executor: Executor, index: int, box: Box) -> np.ndarray:
    return plan.colours_of(executor.whole(index).window(box))


@contextmanager
def _reading_ahead(plan: ColourPlan, executor: Executor, index: int) -> Iterator[Callable[[], Any]]:
    """One block leaves the other threads idle, and the tree's network needs none of its result."""
    wanted = plan.options.wants_cut and plan.criterion == "learned" and not plan.options.exact
    if wanted and executor.threads_within(plan.grid.n_blocks) > 1:
        from bmsseg.colour.outlines import read_photograph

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

    yield tell if plan.options.exact else None
    if plan.options.exact:
        executor.progress.report(steps[0], steps[0])

"""Today's result from a `Segmentation` that 0.1.0 or 0.5.0 pickled.

Its parts arrive as the records of `base/former_modules.py`.
"""

from typing import Any

import numpy as np

from bmsseg.base.picture_parts import bare_picture, header_of
from bmsseg.blocks.clusters import BlockClusters, FrameClusters
from bmsseg.blocks.grid import BlockGrid
from bmsseg.blocks.labels import FrameLabels
from bmsseg.blocks.seams import Face
from bmsseg.colour.method import filter_of, region_tree
from bmsseg.colour.plan import ColourPlan
from bmsseg.compiled.lookup import Lookup
from bmsseg.inputs.frame import Frame, Layout
from bmsseg.inputs.value_range import ValueRange
from bmsseg.method import LabelledFrame
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.threads import ThreadExecutor


def migrated(state: dict[str, Any]) -> Result:
    regions = vars(state["_regions"]) if "_regions" in state else _from_0_1_0(state)
    olds = regions["frames"]
    layout, values, _, hr, radii, grid, criterion, options, _, *voter = olds[0].plan
    plan = ColourPlan(
        grid=BlockGrid(*grid),
        values=ValueRange(*values),
        settings=regions["settings"],
        cost=0,
        has_background=any(voter),
        layout=Layout(**vars(layout)),
        hr=hr,
        radii=radii,
        criterion=criterion,
        options=options,
    )
    pixels = [Frame(**vars(old.stack) | {"layout": plan.layout}) for old in olds]
    executor = ThreadExecutor(pixels, regions["header"], options.workers)
    frames = [_frame(plan, executor, index, old) for index, old in enumerate(olds)]
    result = Result.of(executor, regions["header"], plan, frames)
    if "_spread" in regions:
        labels, marks = regions["_spread"]
        return result.with_cut(
            [FrameLabels.of_array(labels, len(marks) - 1)], [marks], markers=True
        )
    cuts = zip(frames, regions["_relabels"], strict=True)
    return result.with_cut([f.labels if t is None else f.labels.relabelled(t) for f, t in cuts])


def _from_0_1_0(state: dict[str, Any]) -> dict[str, Any]:
    """As 0.5.0 had it."""
    old = state["_plain"]
    old.stack, old.convergence = old.scene, old.stitched[2]
    old._nodes = [(nodes, runs) for runs, nodes, _ in old._details]
    old._clusters = [clusters for *_, clusters in old._details]
    header, settings = header_of(bare_picture(old.scene.pixels)), old.plan[8] | state["_cut"]
    return {
        "frames": [old],
        "header": header,
        "settings": settings,
        "_relabels": [state["_relabel"]],
    }


def _frame(plan: ColourPlan, executor: ThreadExecutor, index: int, old: Any) -> LabelledFrame:
    labels = FrameLabels.of(plan.grid, [Lookup(*nodes) for nodes in old._nodes], old.stitched[0])
    blocks = [
        BlockClusters(Lookup(*numbers), centres, {at: Face(*face) for at, face in faces.items()})
        for numbers, centres, faces in old._clusters
    ]
    clusters = FrameClusters(plan.grid, blocks)
    frame = LabelledFrame(labels, int(np.count_nonzero(labels.array())), old.convergence, clusters)
    if plan.has_background:
        return frame
    return frame._replace(
        tree=region_tree(plan, executor, index, labels, hierarchy=old._hierarchy),
        filter=filter_of(plan, clusters),
    )

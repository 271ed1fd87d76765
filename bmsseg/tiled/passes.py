"""What a worker does with one group of blocks, in each pass."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bmsseg.base.boxes import shared, within
from bmsseg.base.lattice import Block
from bmsseg.compiled.lookup import look_up
from bmsseg.features.stack import Stack
from bmsseg.pipeline.block import Draft, Drafted, Summary, clean_block, draft_block, window_colours
from bmsseg.pipeline.plan import Plan
from bmsseg.pipeline.voting import Voted, vote_block
from bmsseg.regions.palette import Palette
from bmsseg.regions.seams import Lookup
from bmsseg.render.cutout import Cutout
from bmsseg.tiled.groups import Group
from bmsseg.tiled.labels import Patch, pack, paint_labels


def survey(measure: Callable[[Stack], Any], group: Group, stack: Stack) -> dict[int, Any]:
    return {
        number: measure(stack.window(within(block.core, group.bounds.core)))
        for number, block in group.blocks.items()
    }


def draft(plan: Plan, group: Group, stack: Stack) -> dict[int, tuple[Draft, bytes]]:
    results = {}
    for number, block in group.blocks.items():
        window = stack.window(within(block.window, group.bounds.window))
        drafted, nodes, _ = draft_block(window, window_colours(window, plan), block, plan)
        results[number] = drafted, pack(look_up(*nodes))
    return results


def vote(plan: Plan, group: Group, stack: Stack) -> dict[int, tuple[Voted, bytes]]:
    results = {}
    for number, block in group.blocks.items():
        window = stack.window(within(block.window, group.bounds.window))
        voted, nodes, _ = vote_block(window, block, plan)
        results[number] = voted, pack(look_up(*nodes))
    return results


def clean(
    plan: Plan, group: Group, around: dict[int, tuple[Patch, Palette]], stack: Stack
) -> dict[int, tuple[Summary, bytes]]:
    parts, results = {}, {}
    for number, (patch, palette) in around.items():
        box = shared(group.bounds.window, patch.core)
        raster = patch.nodes()[within(box, patch.core)].copy()
        nodes = Lookup(np.arange(len(patch.table), dtype=np.uint32), raster)
        parts[number] = Drafted(box, nodes, patch.table, palette)
    for number, block in group.blocks.items():
        near = [parts[other] for other in plan.lattice.blocks_under(block.window)]
        window = stack.window(within(block.window, group.bounds.window))
        summary, nodes = clean_block(window_colours(window, plan), near, block, plan)
        results[number] = summary, pack(look_up(*nodes))
    return results


def tally(plan: Plan, group: Group, patches: list[Patch], stack: Stack) -> dict[int, Any]:
    from bmsseg.pipeline.trees import contrast_tallies

    labels = paint_labels(group.bounds.onward, patches)
    return {
        number: contrast_tallies(
            stack.window(within(block.window, group.bounds.window)),
            labels[within(block.onward, group.bounds.onward)],
            block,
            plan,
        )
        for number, block in group.blocks.items()
    }


def cut_out(
    make: Callable[[Cutout], Any],
    bounds: Block,
    patches: list[Patch],
    rest: dict[str, Any],
    stack: Stack | None = None,
) -> Any:
    """`rest` has the cutout's other fields."""
    onward = paint_labels(bounds.onward, patches)
    return make(Cutout(onward, within(bounds.core, bounds.onward), stack=stack, **rest))

"""The mean shift filter: a few steps on the seeds, whose end colours are then blended.

Each pixel gets the mean end colour of the seeds that began near it, in place and in colour. Giving
it the end colour of its own seed alone would show the seeds' tiles as a mosaic.
"""

import numpy as np

from bmsseg.base.boxes import Box, within
from bmsseg.base.threads import in_threads
from bmsseg.blocks.clusters import FrameClusters
from bmsseg.blocks.grid import Block
from bmsseg.colour.blending import Sources, write_blend
from bmsseg.colour.coordinates import pixel_values, range_shares
from bmsseg.colour.passes import cluster_seeds, seeds_of
from bmsseg.colour.plan import ColourPlan
from bmsseg.colour.seeds import tile_sides
from bmsseg.core.schedule import Watch
from bmsseg.inputs.frame import Frame
from bmsseg.render.mean import cast_like
from bmsseg.render.transparency import unblended

_STEPS = 2  # more flatten more, but let the result flicker as the image moves
_REACH = 1.3  # of the blend, in hs and in hr; with less, the seeds' tiles begin to show


def filtered(
    plan: ColourPlan,
    clusters: FrameClusters | None,
    box: Box,
    window: Frame,
    window_box: Box,
    threads: int,
) -> np.ndarray:
    """The filtered pixels of a box of whole blocks. `window` covers their halos too.

    The exact path takes its `clusters`, if they are at hand.
    """
    if window.opacity is not None:  # the clusters are of the colours as they look on white
        window, clusters = unblended(window), None
    pixels, blocks = window.pixels[within(box, window_box)].copy(), plan.grid.blocks()

    def fill(number: int) -> None:
        block = blocks[number]
        own, core = window.window(within(block.window, window_box)), pixels[within(block.core, box)]
        if plan.options.exact:
            core[..., list(plan.layout.bands)] = _end_colours(plan, clusters, block, own)
        else:
            _smooth_block(plan, block, own, core)

    list(in_threads(fill, plan.grid.blocks_under(box), threads))
    if window.mask is not None:
        pixels[~window.mask[within(box, window_box)]] = 0
    return pixels


def _end_colours(
    plan: ColourPlan, clusters: FrameClusters | None, block: Block, window: Frame
) -> np.ndarray:
    if clusters:
        (table, owners), centres, _ = clusters.blocks[block.number]
    else:
        seeds = seeds_of(plan, block, window, plan.colours_of(window))[0]
        modes = cluster_seeds(plan, seeds, plan.options.max_iter, Watch())
        table, owners = np.append(0, modes.labels + 1), seeds.owners
        centres = modes.centres[:, plan.layout.ndim :]
    values = np.vstack([np.zeros(centres.shape[1]), pixel_values(centres, plan.values, plan.hr)])
    return cast_like(values, window.pixels.dtype)[table].take(owners, 0)


def _smooth_block(plan: ColourPlan, block: Block, window: Frame, core: np.ndarray) -> None:
    ndim, colours = plan.layout.ndim, plan.colours_of(window)
    seeds, scales = seeds_of(plan, block, window, colours, jitter=0)
    modes = cluster_seeds(plan, seeds, plan.options.max_iter or _STEPS, Watch())
    # The blend need only span the gaps between seeds, which bounds its cost for a large hs.
    sides = tile_sides(plan.radii, scales)
    reaches = [_REACH * min(r, 2 * side) for r, side in zip(plan.radii, sides, strict=True)]
    corner = [side.start for side in block.core_in_window[-ndim:]]
    places = np.zeros((len(seeds.weights), 3), np.float32)
    for axis in range(-ndim, 0):
        places[:, axis] = seeds.points[:, ndim + axis] * plan.radii[axis] - corner[axis]
    own_scales = np.ones_like(seeds.weights) if seeds.scales is None else seeds.scales
    sources = Sources(
        places=places,
        colours=seeds.points[:, ndim:],
        weights=seeds.weights,
        inverse_reaches2=1 / np.square(_REACH * own_scales),
        carried=range_shares(modes.centres[:, ndim:], plan.values, plan.hr).take(modes.labels, 0),
    )
    in_core = colours[:, *block.core_in_window]
    write_blend(sources, in_core, (0.5, *reaches)[-3:], plan.values, plan.layout.bands, core)

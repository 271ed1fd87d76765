"""Put the blocks' graphs together across the seams of the lattice."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.lattice import Block, Lattice
from bmsseg.regions.graph import Graph


class Lookup(NamedTuple):
    """The raster `table[raster]`, not written out."""

    table: np.ndarray
    raster: np.ndarray


class Face(NamedTuple):
    """The layer of a block's pixels that lies against a seam."""

    nodes: np.ndarray
    continues: np.ndarray  # whether this block found the pixel across the seam in the same group


Faces = dict[tuple[int, int], Face]  # by axis and side: 0 before the block, 1 after it


def find_faces(block: Block, nodes: Lookup, groups: Lookup) -> Faces:
    """`nodes` covers the block's core, and `groups` its window."""
    core, faces = block.core_in_window, {}
    for axis, seams in enumerate(block.seams):
        for side in np.flatnonzero(seams).tolist():
            inside = core[axis].stop - 1 if side else core[axis].start
            here, across = (
                groups.table[groups.raster[(*core[:axis], layer, *core[axis + 1 :])]].ravel()
                for layer in (inside, inside + (1 if side else -1))
            )
            layer_nodes = nodes.table[np.moveaxis(nodes.raster, axis, 0)[-side]].ravel()
            faces[axis, side] = Face(layer_nodes, (here == across) & (here != 0))
    return faces


def node_offsets(counts: Sequence[int]) -> np.ndarray:
    """What to add to a block's nodes, but for node 0, which all share; then the highest node."""
    offsets = np.cumsum([0, *(count - 1 for count in counts)])
    if offsets[-1] >= 2**31:
        raise ValueError("the image has over two billion regions: raise min_size or hr")
    return offsets.astype(np.uint32)


def across_seams(
    lattice: Lattice, faces: Sequence[Faces], offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of nodes that touch across a seam, and those that are parts of one group."""
    touching, joined = [np.empty((0, 2), np.uint32)], [np.empty((0, 2), np.uint32)]
    for axis, earlier, later in lattice.seams():
        before, after = faces[earlier][axis, 1], faces[later][axis, 0]
        pairs = np.stack([before.nodes + offsets[earlier], after.nodes + offsets[later]], 1)
        touching.append(_without_repeats(pairs[(before.nodes != 0) & (after.nodes != 0)]))
        joined.append(_without_repeats(pairs[before.continues & after.continues]))
    return np.concatenate(touching), np.concatenate(joined)


def _without_repeats(pairs: np.ndarray) -> np.ndarray:
    keys = pairs.view(np.uint64)[:, 0]
    return pairs[np.diff(keys, prepend=np.uint64(0)) != 0]


def side_by_side(graphs: Sequence[Graph], offsets: np.ndarray, touching: np.ndarray) -> Graph:
    """One graph of all blocks' nodes."""

    def stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([parts[0][:1], *(part[1:] for part in parts)])

    areas, colours, scales, edges = zip(*graphs, strict=True)
    shifted = [part + offset for part, offset in zip(edges, offsets, strict=False)]
    return Graph(
        stacked(areas),
        stacked(colours),
        None if scales[0] is None else stacked(scales),
        np.concatenate([*shifted, touching]),
    )


def split_by_block(values: np.ndarray, offsets: np.ndarray) -> list[np.ndarray]:
    """Hand each block the values of its own nodes, and of node 0."""
    return [np.concatenate([values[:1], part]) for part in np.split(values[1:], offsets[1:-1])]

"""The labels of a whole raster, kept compressed block by block and painted on demand."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

import dask
import numpy as np
from dask.utils import parse_bytes
from imagecodecs import zstd_decode, zstd_encode

from bmsseg.base.boxes import Box, cells_under, overlap, shape_of
from bmsseg.base.lattice import Lattice
from bmsseg.compiled.lookup import look_up
from bmsseg.tiled.groups import blocks_per_group
from bmsseg.tiled.running import LARGE_GRAPH, Runner

if TYPE_CHECKING:
    from dask.array import Array


class Patch(NamedTuple):
    """One block's labels are `table[nodes]`."""

    core: Box
    packed_nodes: bytes
    table: np.ndarray

    def nodes(self) -> np.ndarray:
        return np.frombuffer(zstd_decode(self.packed_nodes), np.uint32).reshape(shape_of(self.core))


def pack(nodes: np.ndarray) -> bytes:
    return bytes(zstd_encode(nodes.tobytes(), 1))


def paint_labels(box: Box, patches: Sequence[Patch]) -> np.ndarray:
    labels = np.empty(shape_of(box), np.int32)
    for patch in patches:
        in_box, in_core = overlap(box, patch.core)
        labels[in_box] = look_up(patch.table, patch.nodes()[in_core].copy())
    return labels


class PackedLabels(NamedTuple):
    lattice: Lattice
    patches: list[Patch]
    n_regions: int

    def under(self, box: Box) -> list[Patch]:
        return [self.patches[number] for number in self.lattice.blocks_under(box)]

    def relabelled(self, relabel: np.ndarray) -> "PackedLabels":
        patches = [patch._replace(table=relabel[patch.table]) for patch in self.patches]
        return PackedLabels(self.lattice, patches, int(relabel.max()))

    def thinned(self, plane: int, step: int) -> np.ndarray:
        rows, columns = (cuts[-1] for cuts in self.lattice.cuts[1:])
        labels = np.empty((-(-rows // step), -(-columns // step)), np.int32)
        for patch in self.under((slice(plane, plane + 1), slice(0, rows), slice(0, columns))):
            z, y, x = patch.core
            part = patch.nodes()[plane - z.start, -y.start % step :: step, -x.start % step :: step]
            top, left = -(-y.start // step), -(-x.start // step)
            labels[top : top + len(part), left : left + part.shape[1]] = patch.table[part]
        return labels

    def numbered_after(self, earlier: int) -> "PackedLabels":
        numbers = np.arange(earlier, earlier + self.n_regions + 1, dtype=np.int32)
        numbers[0] = 0
        return self.relabelled(numbers) if earlier else self

    def as_array(self, ndim: int, runner: Runner) -> "Array":
        """In regular chunks, as Zarr wants them. It never reads the image again."""
        from dask.array import Array

        counts = blocks_per_group(self.lattice)
        cuts = [
            (*range(0, along[-1], along[count]), along[-1])
            for along, count in zip(self.lattice.cuts, counts, strict=True)
        ]
        token = uuid4().hex
        name, packed, painted = f"labels-{token}", dict[Any, Any](), {}
        for place, box in cells_under(tuple(slice(0, along[-1]) for along in cuts), cuts):
            key = (f"packed-{token}", *place)
            packed[key] = (partial(list, self.under(box)),)
            painted[name, *place[-ndim:]] = (partial(_paint_chunk, box, ndim), key)
        size = sum(len(patch.packed_nodes) + patch.table.nbytes for patch in self.patches)
        if runner.client and 2 * size > parse_bytes(dask.config.get(LARGE_GRAPH)):
            # Sent once, and not with each computation on the labels.
            packed = dict(zip(packed, runner.submit(packed, list(packed)), strict=True))
        chunks = tuple(tuple(np.diff(along).tolist()) for along in cuts[-ndim:])
        return Array(packed | painted, name, chunks, meta=np.empty((0,) * ndim, np.int32))


def _paint_chunk(box: Box, ndim: int, patches: Sequence[Patch]) -> np.ndarray:
    return paint_labels(box, patches).reshape(shape_of(box)[-ndim:])

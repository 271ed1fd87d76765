"""From a series' result to one in which an object keeps its number."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bmsseg.base.geometry import equivalent_diameter
from bmsseg.compiled.indexing import Lookup
from bmsseg.image.frame import Frame
from bmsseg.image.picture import check_trackable, seconds_at
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import LabelledBlock
from bmsseg.labels.grid import Block
from bmsseg.labels.method import LabelledFrame
from bmsseg.labels.tallies import ranked
from bmsseg.measure.scale import proportions
from bmsseg.measure.totals import Totals, covariances, on_border
from bmsseg.measure.units import Table, true_sides
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.selection import of_whole_objects
from bmsseg.tracks.detections import Detections, mahalanobis2
from bmsseg.tracks.lineage import Join, lineage_of, track_table
from bmsseg.tracks.linking import tracklets_of

_MANY = 8  # objects; the median of fewer would jump as they come and go


def tracked(result: Result) -> Result:
    """A model's wrong splits and joins are mended. Other labels keep their outlines."""
    check_trackable(result.header)
    nuclei = result.before_growth
    detections, sides = _detections(nuclei)
    extent = math.prod(result.layout.shape) * sides.prod()
    lineage = lineage_of(detections, tracklets_of(detections, extent))
    frames, tracks, connected = list(result.frames), lineage.tracks, result.connected
    if result.by_model and not result.cells and result.parents is None:
        tracks = lineage.pieces
        for index, joins in enumerate(lineage.joins):
            if joins:
                frames[index], tracks[index] = _divided(result, index, tracks[index], joins, sides)
        repeats = any(len(np.unique(own)) < len(own) for own in tracks)
        connected &= not (repeats or any(lineage.joins))
    # Tracks are numbered as they first appear, so that a parent comes before its daughters.
    used, firsts = np.unique(np.concatenate([[0], *tracks]), return_index=True)
    numbers = np.zeros(len(lineage.parents), np.int32)
    numbers[used[np.argsort(firsts)]] = np.arange(len(used))
    parents = np.zeros(len(used), np.int32)
    parents[numbers[used]] = numbers[lineage.parents[used]]

    def numbered(part: Result, frames: Sequence[LabelledFrame], **changes: Any) -> Result:
        pairs = [_by_number(f, numbers[own]) for f, own in zip(frames, tracks, strict=True)]
        renumbered = replace(
            part,
            frames=[frame for frame, _ in pairs],
            numbers=[own for _, own in pairs],
            parents=parents,
            settings=part.settings | {"track": True},
            **changes,
        )
        unmended = {
            index: np.argsort(np.append(0, numbers[own]))
            for index, own in enumerate(tracks)
            if frames[index] is part.frames[index] and len(pairs[index][1]) > len(own)
        }
        renumbered.reuse_totals(part, unmended)
        return renumbered

    cells = result.cells and result.cells.changed(lambda part: numbered(part, part.frames))
    return numbered(result, frames, cells=cells, connected=connected)


def table_of_tracks(result: Result) -> Table:
    if result.parents is None:
        raise ValueError("these labels have no tracks yet: call track() first")
    layout, totals = result.layout, result.before_growth.totals(for_table=True)
    centres = of_whole_objects(result.before_growth, _centroids)
    frames = np.repeat(np.arange(len(totals)), [len(own) - 1 for own in result.numbers])
    unit, sides = true_sides(result.header, layout.ndim)
    return track_table(
        np.concatenate([own[1:] for own in result.numbers]),
        frames,
        centres * proportions(result.header, layout),
        result.parents,
        (unit, centres * sides) if unit else None,
        seconds_at(result.header, frames),
    )


def _centroids(result: Result) -> np.ndarray:
    return np.concatenate([each.centroids() for each in result.totals(for_table=True)])


def _detections(result: Result) -> tuple[list[Detections], np.ndarray]:
    """Of each frame, with lengths in typical radii; and a pixel's sides in those."""
    layout, totals = result.layout, result.totals(for_table=True)
    sides = proportions(result.header, layout)
    areas = result.areas()
    typical = np.median(areas if len(areas) else 1) * sides.prod()
    sides /= equivalent_diameter(typical, layout.ndim) / 2
    intensities = _intensities(totals, layout.bands if result.has_image else ())
    detections = []
    for each, own in zip(totals, intensities, strict=True):
        assert each.shapes
        sizes, moments = each.areas[1:] * sides.prod(), covariances(each.shapes, each.areas, sides)
        cut = on_border(each.shapes, layout.shape)
        detections.append(Detections(each.centroids() * sides, sizes, moments, own, cut))
    return detections, sides


def _intensities(totals: Sequence[Totals], bands: Sequence[int]) -> list[np.ndarray]:
    means = [np.nan_to_num(each.means()[1:, list(bands)], posinf=0, neginf=0) for each in totals]
    # Against the others of its frame, if they are many: a whole film may bleach or flicker.
    if min(map(len, means)) >= _MANY:
        means = [own - np.median(own, 0) for own in means]
    everyone = np.concatenate(means)
    spread = everyone.std(0) if len(everyone) else 1
    return [own / np.where(spread > 0, spread, 1) for own in means]


def _by_number(frame: LabelledFrame, numbers: np.ndarray) -> tuple[LabelledFrame, np.ndarray]:
    """The frame with its labels in the order of their numbers, and one label for each number."""
    distinct, table = np.unique(np.append(0, numbers), return_inverse=True)
    table, whole = table.astype(np.int32), frame.with_dropped
    if whole:
        dropped = np.arange(whole.n_labels + 1 - len(table), dtype=np.int32) + len(distinct)
        whole = whole.relabelled(np.append(table, dropped))
    changed = frame.relabelled(table)._replace(with_dropped=whole)
    return changed, distinct.astype(np.int32)


def _divided(
    result: Result, index: int, tracks: np.ndarray, joins: Sequence[Join], sides: np.ndarray
) -> tuple[LabelledFrame, np.ndarray]:
    """The frame with a label for each part of a join, and the track of each label."""
    frame = result.frames[index]
    whole = frame.with_dropped or frame.labels
    divide = partial(_divide_block, joins, sides, whole.n_labels + 1)
    blocks = result.executor.map_blocks(divide, index, whole.grid, whole, cost=0)
    dropped = np.zeros(whole.n_labels - len(tracks), np.int32)
    tracks = np.concatenate([[0], tracks, dropped, *(join.tracks for join in joins)])
    present = np.unique(np.concatenate([block.summary for block in blocks]))[1:]
    present = present[np.argsort(tracks[present] == 0, stable=True)]
    table = np.zeros(len(tracks), np.int32)
    table[present] = np.arange(1, len(present) + 1)
    whole = FrameLabels.of(
        whole.grid, [b.nodes for b in blocks], [table[b.summary] for b in blocks]
    )
    kept = np.append(0, table[present] * (tracks[present] > 0)).astype(np.int32)
    frame = frame._replace(labels=whole.relabelled(kept), with_dropped=frame.with_dropped and whole)
    return frame, tracks[present[tracks[present] > 0]]


def _divide_block(
    joins: Sequence[Join], sides: np.ndarray, first: int, block: Block, _: Frame, whole: FrameLabels
) -> LabelledBlock:
    """The parts get labels from `first` on, and each pixel goes to the nearest."""
    labels, corner = whole.array(block.core), [side.start for side in block.core]
    pixels = np.flatnonzero(np.isin(labels, [join.row + 1 for join in joins], kind="table"))
    pixels = pixels[np.argsort(labels.take(pixels), stable=True)]
    sorted_labels = labels.take(pixels)
    for join in joins:
        own = pixels[slice(*sorted_labels.searchsorted([join.row + 1, join.row + 2]))]
        places = np.transpose(np.unravel_index(own, labels.shape)) + corner
        nearest = mahalanobis2(join.parts, places[:, -len(sides) :] * sides).argmin(0)
        labels.put(own, first + nearest)
        first += len(join.tracks)
    present, nodes = ranked(labels)
    same = np.arange(len(present), dtype=np.uint32)
    return LabelledBlock(present.astype(np.int32), Lookup(same, nodes.view(np.uint32)))

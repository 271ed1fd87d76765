"""Write a tiled run's files. Workers compress the tiles, and only this process writes."""

from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from functools import partial
from math import gcd
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np

from bmsseg.boxes import within
from bmsseg.features.scene import Scene
from bmsseg.features.value_range import ValueRange
from bmsseg.io.atomic import atomic_outputs
from bmsseg.io.table import write_csv
from bmsseg.io.tiff.tiles import Spool, TiledFormat, Tiles, image_format, labels_format
from bmsseg.lattice import Block
from bmsseg.picture import Picture
from bmsseg.regions.tallies import local_numbers
from bmsseg.render.mean import mean_palette, paint
from bmsseg.render.overlay import backdrop, draw_boundaries
from bmsseg.render.table import columns
from bmsseg.tiled.groups import Group
from bmsseg.tiled.labels import Patch, paint_labels
from bmsseg.tiled.measures import add_up
from bmsseg.tiled.run import TiledRun
from bmsseg.tiled.running import Job

ENDINGS = {
    "labels": "labels.tif",
    "mean": "mean.tif",
    "overlay": "overlay.tif",
    "table": "table.csv",
}
_TILE_SIDE = 256


class _Colours(NamedTuple):
    """The part of the palette that a group needs."""

    labels: np.ndarray  # sorted
    palette: np.ndarray


def passes_for(kinds: Collection[str]) -> int:
    return ("mean" in kinds or "table" in kinds) + any(kind != "table" for kind in kinds)


def write_outputs(run: TiledRun, finals: Mapping[str, Path], source: Picture) -> None:
    """Write each kind of output to its path: all of them, or none."""
    with atomic_outputs() as stage:
        palette = _measure(run, finals, stage) if {"mean", "table"} & set(finals) else None
        formats = {kind: _format(kind, run, palette, source) for kind in finals if kind != "table"}
        if not formats:
            return
        temporaries = {kind: stage(finals[kind]) for kind in formats}
        with ExitStack() as stack:
            # Beside the outputs, as the system's temporary folder is often small, or in memory.
            spools = {
                kind: Spool(form, stack.enter_context(TemporaryFile(dir=finals[kind].parent)))
                for kind, form in formats.items()
            }
            for encoded in run.each_group("encode", partial(_job, run, formats, palette)):
                for kind, tiles in encoded.items():
                    spools[kind].add(tiles)
            for kind, spool in spools.items():
                spool.write(temporaries[kind])


def _measure(
    run: TiledRun, finals: Mapping[str, Path], stage: Callable[[Path], Path]
) -> np.ndarray:
    """Write the table if it is wanted, and return each region's colour."""
    sums, areas, measures = add_up(run, for_table="table" in finals)
    if measures:
        write_csv(stage(finals["table"]), columns(measures, run.plan.layout.ndim))
    return mean_palette(sums, areas, run.scene.dtype)


def _format(kind: str, run: TiledRun, palette: np.ndarray | None, source: Picture) -> TiledFormat:
    layout, lattice = run.plan.layout, run.plan.lattice
    shape = layout.shape[-layout.ndim :]
    side = gcd(_TILE_SIDE, *lattice.cuts[1][:-1], *lattice.cuts[2][:-1])  # no tile spans a seam
    if kind == "labels":
        return labels_format(shape, side, run.n_regions, run.settings, source)
    known = palette[1:] if kind == "mean" and palette is not None else np.empty((0, 3), np.uint8)
    return image_format(shape, side, known, run.masked, source)


def _job(
    run: TiledRun, formats: dict[str, TiledFormat], palette: np.ndarray | None, group: Group
) -> Job:
    frame, colours = group.frame, None
    if "overlay" not in formats:  # only boundaries look beyond the core
        frame = frame._replace(seams=((False, False),) * 3)
    patches = run.labels.under(frame.onward)
    if palette is not None and "mean" in formats:
        present = np.unique(np.concatenate([patch.table for patch in patches]))
        colours = _Colours(present, palette[present])
    work = partial(_encode, formats, frame, patches, colours, run.plan.values)
    return run.scene.job(work, frame.onward) if "overlay" in formats else Job((work,), {})


def _encode(
    formats: dict[str, TiledFormat],
    frame: Block,
    patches: list[Patch],
    colours: _Colours | None,
    values: ValueRange,
    scene: Scene | None = None,
) -> dict[str, Tiles]:
    onward, core = paint_labels(frame.onward, patches), within(frame.core, frame.onward)
    labels = onward[core]
    images = {"labels": labels[..., None]}
    if colours:
        present, numbers = local_numbers(labels)
        rows = np.searchsorted(colours.labels, present.astype(np.int32))
        images["mean"] = paint(colours.palette[rows], numbers)
    if scene:
        picture = backdrop(scene.chosen_bands(), scene.mask, values.low, values.high)
        images["overlay"] = draw_boundaries(picture, onward)[core]
    used = labels > 0
    return {kind: form.encode(images[kind], used, frame.core) for kind, form in formats.items()}

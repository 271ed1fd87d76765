"""From a result of nuclei to one of cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmsseg.base.errors import first_few, spelled, warn
from bmsseg.base.geometry import equivalent_diameter
from bmsseg.cells.growing import Growth, grow_frame
from bmsseg.image.bands import band_indices
from bmsseg.image.frame import names_of
from bmsseg.labels.blocks import FrameLabels
from bmsseg.measure.scale import distance_in_pixels, proportions
from bmsseg.pipeline.pictures import shown_values
from bmsseg.pipeline.result import Cells, Result
from bmsseg.render.overlay import Stain

_BARE = 0.15  # a cytoplasm smaller than this share of its nucleus is none to speak of


def grown(
    result: Result, distance: float | str | None, bands: Sequence[int | str] | None
) -> Result:
    """Its labels are the cells. With bands, the distance only limits them."""
    if not result.has_zero:
        raise ValueError(
            "cells grow from nuclei on a background, but these regions fill the image: find the "
            f"nuclei with {spelled('model', 'nuclei')}"
        )
    executor, growth = result.executor, _growth(result, distance, bands)
    cells, cytoplasm, bare = [], [], []
    for index, (frame, totals) in enumerate(zip(result.frames, result.totals(), strict=True)):
        count = frame.labels.n_labels
        made = grow_frame(executor, index, frame.with_dropped or frame.labels, growth)
        gained = made.areas[1 : count + 1]
        plain = frame._replace(tree=None, with_dropped=None, layers=())
        area = int(gained.sum())
        own = _first(count, made.cells)
        layers = tuple(_with_whole_nuclei(own, nuclei) for nuclei in frame.layers)
        cells.append(plain._replace(labels=own, area=frame.area + area, layers=layers))
        cytoplasm.append(plain._replace(labels=_first(count, made.cytoplasm), area=area))
        if count and np.mean(gained < _BARE * totals.areas[1:]) > 0.5:
            bare.append(index)
    if bands and bare and not distance:
        where = f" in frames {first_few(bare, 5)} (from 0)" if result.frames[1:] else ""
        warn(
            f"the stain shows no cytoplasm around most nuclei{where}, so their cells are hardly "
            f"larger than they are: check the band, or give {spelled('grow')} a distance"
        )
    said = {"grow": growth.distance, "grow_bands": bands and list(bands)}
    nuclei = replace(
        result, cells=None, settings=result.settings | {k: v for k, v in said.items() if v}
    )
    nuclei.reuse_totals(result, {at: np.arange(len(own)) for at, own in enumerate(result.numbers)})
    stain = Stain(growth.bands, shown_values(executor, growth.bands)) if bands else None
    around = replace(nuclei, has_background=True, connected=False)
    return replace(
        around, frames=cells, cells=Cells(nuclei, replace(around, frames=cytoplasm), stain)
    )


def _growth(
    result: Result, distance: float | str | None, bands: Sequence[int | str] | None
) -> Growth:
    header, layout = result.header, result.layout
    if bands:
        result.check_image("growing along a stain")
    names, sides = names_of(header, result.executor.n_bands), proportions(header, layout)
    areas = result.areas()
    size = np.median(areas) * sides.prod() if len(areas) else 1.0
    diameter = equivalent_diameter(size, layout.ndim)
    pixels = distance_in_pixels("grow", distance, header, layout) if distance else None
    if pixels and pixels < 1 - 1e-9:
        warn(f"{spelled('grow', distance)} is only {pixels:.2g} of a pixel, so nothing grows")
    chosen = band_indices(bands or (), names, "grow_bands")
    return Growth(pixels, chosen, tuple(sides.tolist()), max(float(diameter), 4.0))


def _with_whole_nuclei(cells: FrameLabels, nuclei: FrameLabels) -> FrameLabels:
    """The cells of some nuclei that others cover in part."""
    around, whole = cells.array(), nuclei.array()
    joined = np.where(whole > 0, whole, around * np.isin(around, whole[whole > 0]))
    return FrameLabels.of_array(joined, cells.n_labels)


def _first(count: int, labels: FrameLabels) -> FrameLabels:
    """Without the labels after so many."""
    same = np.arange(labels.n_labels + 1, dtype=np.int32)
    return labels.relabelled(same * (same <= count))

"""The table: a row for each region."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import category, normalize

import numpy as np

from bmsseg.image.frame import Frame, Layout
from bmsseg.image.picture import Picture
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import Executor
from bmsseg.labels.grid import Block
from bmsseg.measure.totals import Totals, elongations, on_border
from bmsseg.measure.units import Table, in_true_units, true_perimeter, true_sides

if TYPE_CHECKING:
    from bmsseg.measure.ground import GroundScale

_OF_A_BAND = "mean", "std", "min", "max", "sum"
_OF_THE_CYTOPLASM = re.compile(r"(area|volume)(_\w+)?|(mean|std|sum)_.+|(min|max)_(?![zyx]$).+")
_OF_THE_NUCLEUS_ALONE = re.compile(r"label|frame|(min|max)_[zyx]")


class MeasuredFrame(NamedTuple):
    executor: Executor
    number: int  # in its series
    labels: FrameLabels
    totals: Totals


def table_of(
    frames: Sequence[MeasuredFrame],
    numbers: Sequence[np.ndarray],
    header: Picture,
    measures: Collection[str],
    has_image: bool,
    on_the_ground: dict[int, np.ndarray],
) -> Table:
    """`numbers` names each frame's labels. `on_the_ground` keeps their sizes for the next call."""
    table = {"label": np.concatenate([own[1:] for own in numbers])}
    if header.time_axis is not None:
        counts = [len(own) - 1 for own in numbers]
        table["frame"] = np.repeat(np.arange(len(frames), dtype=np.int32), counts)
    ground = _ground_scale(header, frames[0].executor.layout)
    if ground:
        from bmsseg.measure.ground import measure_ground

        for executor, index, labels, _ in frames:
            if index not in on_the_ground:
                on_the_ground[index] = measure_ground(executor, index, labels, ground)
    with np.errstate(invalid="ignore", divide="ignore"):  # a cytoplasm may have no pixel
        parts = [
            _of_frame(frame, header, ground, measures, has_image, on_the_ground) for frame in frames
        ]
    return table | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def side_by_side(nuclei: Table, cells: Table, cytoplasm: Table) -> Table:
    return (
        nuclei
        | {f"cell_{n}": v for n, v in cells.items() if not _OF_THE_NUCLEUS_ALONE.fullmatch(n)}
        | {f"cytoplasm_{n}": v for n, v in cytoplasm.items() if _OF_THE_CYTOPLASM.fullmatch(n)}
    )


def _ground_scale(header: Picture, layout: Layout) -> "GroundScale | None":
    if not header.transform or layout.ndim != 2:
        return None
    from bmsseg.measure.ground import ground_scale

    return ground_scale(header, layout.shape[1:])


def _of_frame(
    frame: MeasuredFrame,
    header: Picture,
    ground: "GroundScale | None",
    measures: Collection[str],
    has_image: bool,
    on_the_ground: dict[int, np.ndarray],
) -> Table:
    executor, index, _, totals = frame
    layout, faces = executor.layout, totals.outer_faces()
    assert totals.shapes
    table = _places(totals, layout.ndim)
    if has_image:
        table |= _means(totals.true or totals, header)
    table = in_true_units(table, header, layout.ndim)
    table["perimeter"] = faces.sum(1)
    table["elongation"] = elongations(totals.shapes, totals.areas, layout.spacing)
    table |= true_perimeter(faces, header)
    if ground:
        names = {"area_map": "area_m2", "perimeter_map": "perimeter_m"}
        table = {names.get(name, name): column for name, column in table.items()}
        table["area_m2"], table["perimeter_m"] = on_the_ground[index]
    table |= _by_name(table, header.band_names or ())
    if "shape" in measures:
        table |= _form(frame, header, ground, table)
    if "intensity" in measures:
        table |= _intensities(frame, header)
        table |= _by_name(table, header.band_names or ())
    return table


def _places(totals: Totals, ndim: int) -> Table:
    """In pixels. A box excludes its maximum."""
    assert totals.shapes
    centroids, (starts, stops) = totals.centroids(), (p[1:] for p in totals.shapes[1:3])
    table, axes = {"area": totals.areas[1:]}, list(enumerate("zyx"[-ndim:]))
    table |= {f"centroid_{name}": centroids[:, axis] for axis, name in axes}
    table |= {f"min_{name}": starts[:, axis] for axis, name in axes}
    return table | {f"max_{name}": stops[:, axis] for axis, name in axes}


def _means(totals: Totals, header: Picture) -> Table:
    assert totals.deviations is not None
    counts, (scale, offset) = totals.counts()[1:], _scale_of_bands(header)
    spreads = np.sqrt(totals.deviations[1:] / counts) * np.abs(scale)
    return _by_band("mean", totals.sums[1:] / counts * scale + offset) | _by_band("std", spreads)


def _intensities(frame: MeasuredFrame, header: Picture) -> Table:
    scale, offset = _scale_of_bands(header)
    ends = np.sort(_measure_extremes(*frame[:3]) * scale + offset, 0)  # a scale may be negative
    totals = frame.totals.true or frame.totals
    sums = totals.sums[1:] * scale + totals.counts()[1:] * offset
    return _by_band("min", ends[0]) | _by_band("max", ends[1]) | _by_band("sum", sums)


def _measure_extremes(executor: Executor, index: int, labels: FrameLabels) -> np.ndarray:
    """The lowest, then the highest; each labels from 1 × bands. NaN where a label has no pixel."""
    lowest, highest = ends = np.full((2, labels.n_labels + 1, executor.n_bands), np.inf)
    highest *= -1
    with np.errstate(invalid="ignore"):  # a band not in use can hold anything
        for of_runs, lows, highs in executor.map_tiles(_extremes_of_runs, index, labels, "core"):
            for band in range(executor.n_bands):
                np.minimum.at(lowest[:, band], of_runs, lows[:, band].astype(float))
                np.maximum.at(highest[:, band], of_runs, highs[:, band].astype(float))
    return np.where(lowest > highest, np.nan, ends)[:, 1:]


def _extremes_of_runs(tile: Block, window: Frame, labels: FrameLabels) -> tuple[np.ndarray, ...]:
    """The label and the extremes of each run of pixels."""
    flat = labels.array(tile.core).ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    pixels = window.pixels if window.true_values is None else window.true_values
    pixels = pixels.reshape(len(flat), -1)
    lows = highs = pixels
    if window.gaps is not None:
        gaps = window.gaps.reshape(pixels.shape)
        lows, highs = np.where(gaps, np.inf, pixels), np.where(gaps, -np.inf, pixels)
    return flat[starts], np.minimum.reduceat(lows, starts), np.maximum.reduceat(highs, starts)


def _form(
    frame: MeasuredFrame, header: Picture, ground: "GroundScale | None", table: Table
) -> Table:
    """Plain lengths are in pixels. Circularity and orientation are in true proportions."""
    from bmsseg.measure.form import form_columns, measure_outlines

    layout, totals = frame.executor.layout, frame.totals
    assert totals.shapes
    unit, given = true_sides(header, layout.ndim)
    if ground:
        unit, given = "m", ground.sides_at(table["centroid_y"], table["centroid_x"])
    ones = np.ones((len(table["area"]), layout.ndim))
    sides = ones * (layout.spacing[-layout.ndim :] if given is None else given)
    outline = measure_outlines(*frame)
    columns, true = form_columns(outline, totals, ones), None
    if (sides != sides[:, :1]).any():
        true = form_columns(outline, totals, sides)
        columns |= {name: true[name] for name in ("circularity", "orientation") if name in true}
    columns["on_border"] = on_border(totals.shapes, layout.shape)
    for name in ("diameter", "feret_max", "feret_min", "smooth_perimeter") if unit else ():
        surface = name == "smooth_perimeter" and layout.ndim == 3
        values = true[name] if true else columns[name] * sides[:, 0] ** (1 + surface)
        columns[f"smooth_surface_{unit}2" if surface else f"{name}_{unit}"] = values
    return columns


def _scale_of_bands(header: Picture) -> tuple[np.ndarray, np.ndarray]:
    scaled = header.scale and header.offset
    return np.array(header.scale if scaled else 1), np.array(header.offset if scaled else 0)


def _by_band(measure: str, values: np.ndarray) -> Table:
    return {f"{measure}_{band}": column for band, column in enumerate(values.T, 1)}


def _by_name(table: Table, band_names: Sequence[str]) -> Table:
    """The columns of each named band again: `mean_DAPI` beside `mean_1`."""
    words = list(map(_as_word, band_names))
    uses = Counter(word.casefold() for word in words)  # GeoPackage's columns ignore case
    taken = {name.casefold() for name in table}
    return {
        f"{measure}_{word}": table[f"{measure}_{band}"]
        for measure in _OF_A_BAND
        for band, word in enumerate(words, 1)
        if word and uses[word.casefold()] == 1 and f"{measure}_{band}" in table
        if f"{measure}_{word}".casefold() not in taken
    }


def _as_word(name: str) -> str:
    """Letters, accents and digits of any script, with an underscore for each run of the rest."""
    kept = (c if c == "_" or category(c)[0] in "LMN" else " " for c in normalize("NFC", name))
    return "_".join("".join(kept).split()).strip("_")

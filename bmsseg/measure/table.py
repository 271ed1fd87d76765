"""The table: a row for each region."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bmsseg.base.picture import Picture
from bmsseg.inputs.frame import Layout
from bmsseg.measure.shapes import elongations
from bmsseg.measure.totals import Totals
from bmsseg.measure.units import Table, in_true_units, true_perimeter


def table_of(
    frames: Sequence[Totals],
    numbers: Sequence[np.ndarray],
    header: Picture,
    layout: Layout,
    ground: np.ndarray | None,
) -> Table:
    """`numbers` says what the labels of each frame are called.

    `ground` has the true areas and perimeters, where a map's own would be wrong.
    """
    table = {"label": np.concatenate([own[1:] for own in numbers])}
    if header.time_axis is not None:
        counts = [len(own) - 1 for own in numbers]
        table["frame"] = np.repeat(np.arange(len(frames), dtype=np.int32), counts)
    parts = [_columns(totals, layout) for totals in frames]
    table |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    elongation, faces = table.pop("elongation"), np.concatenate([t.outer_faces() for t in frames])
    table = in_true_units(table, header, layout.ndim)
    table |= {"perimeter": faces.sum(1), "elongation": elongation}
    table |= true_perimeter(faces, table, header)
    if ground is not None:
        names = {"area_map": "area_m2", "perimeter_map": "perimeter_m"}
        table = {names.get(name, name): column for name, column in table.items()}
        table["area_m2"], table["perimeter_m"] = ground
    return table | _by_name(table, header.band_names or ())


def _by_name(table: Table, band_names: Sequence[str]) -> Table:
    """The columns of each named band again: `mean_DAPI` beside `mean_1`."""
    words = [re.sub(r"(?a)\W+", "_", name).strip("_") for name in band_names]
    uses = Counter(word.casefold() for word in words)  # GeoPackage's columns ignore case
    return {
        f"{measure}_{word}": table[f"{measure}_{band}"]
        for measure in ("mean", "std")
        for band, word in enumerate(words, 1)
        if word and uses[word.casefold()] == 1 and f"{measure}_{word}" not in table
    }


def _columns(totals: Totals, layout: Layout) -> Table:
    """Places are in pixels, a box excludes its maximum, and bands count from 1."""
    assert totals.shapes and totals.deviations is not None
    areas, means, deviations = totals.areas[1:], totals.means()[1:], totals.deviations[1:]
    place_sums, starts, stops = (part[1:] for part in totals.shapes[:3])
    table = {"area": areas}
    axes = list(enumerate("zyx"[-layout.ndim :]))
    table |= {f"centroid_{name}": place_sums[:, axis] / areas for axis, name in axes}
    table |= {f"min_{name}": starts[:, axis] for axis, name in axes}
    table |= {f"max_{name}": stops[:, axis] for axis, name in axes}
    table |= {f"mean_{band}": values for band, values in enumerate(means.T, 1)}
    table |= {f"std_{band}": np.sqrt(sums / areas) for band, sums in enumerate(deviations.T, 1)}
    return table | {"elongation": elongations(totals.shapes, totals.areas, layout.spacing)}

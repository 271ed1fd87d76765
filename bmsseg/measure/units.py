"""A table's measures in the units of its file."""

import re
from math import prod

import numpy as np

from bmsseg.base.units import MICROMETRE, map_pixel, metres_in
from bmsseg.image.picture import Picture

Table = dict[str, np.ndarray]

_SHORT_NAMES = {1e-10: "angstrom", 1e-9: "nm", 1e-6: "um", 1e-3: "mm", 1e-2: "cm", 1.0: "m"}


def in_true_units(table: Table, source: Picture, ndim: int) -> Table:
    """With further columns for sizes and places."""
    table = dict(table)
    if source.transform:
        return table | _on_the_map(table, source.transform, source.unit, ndim)
    if source.spacing and source.unit and len(source.spacing) == ndim:
        unit, size = _in_a_name(source.unit), "area" if ndim == 2 else "volume"
        table[f"{size}_{unit}{ndim}"] = table["area"] * prod(source.spacing)
        for axis, side in zip("zyx"[-ndim:], source.spacing, strict=True):
            table[f"centroid_{axis}_{unit}"] = table[f"centroid_{axis}"] * side
    return table


def true_perimeter(faces: np.ndarray, source: Picture) -> Table:
    """From each region's outer faces across each axis. A volume's is a surface."""
    unit, sides = true_sides(source, faces.shape[1])
    if sides is None:
        return {}
    if len(sides) == 2:
        return {f"perimeter_{unit}": faces @ sides[::-1]}
    return {f"surface_{unit}2": faces @ (sides.prod() / sides)}


def true_sides(source: Picture, ndim: int) -> tuple[str | None, np.ndarray | None]:
    """What columns call the unit, and a pixel's side along each axis in it."""
    if source.transform and ndim == 2:
        metres = metres_in(source.unit)
        return "m" if metres else "map", np.array(map_pixel(source.transform)[1:]) * (metres or 1)
    if not source.transform and source.spacing and source.unit and len(source.spacing) == ndim:
        return _in_a_name(source.unit), np.array(source.spacing)
    return None, None


def _on_the_map(table: Table, transform: tuple[float, ...], unit: str | None, ndim: int) -> Table:
    a, b, c, d, e, f = transform
    # The transform's origin is a pixel's corner.
    column, row = table["centroid_x"] + 0.5, table["centroid_y"] + 0.5
    x, y = a * column + b * row + c, d * column + e * row + f
    area, sizes = table["area"] * map_pixel(transform)[0], {}
    if metres := metres_in(unit):
        sizes["area_m2"] = area * metres**2
    else:
        sizes["area_map"] = area
    return (sizes if ndim == 2 else {}) | {"centroid_map_x": x, "centroid_map_y": y}


def _in_a_name(unit: str) -> str:
    """A unit is text from a file, and is to become part of a column's name."""
    plain = re.sub(r"[^A-Za-z]", "", unit.replace(MICROMETRE[0], "u"))
    return _SHORT_NAMES.get(metres_in(unit) or 0) or plain or "unit"

"""A table's measures in the units of its file."""

import re
from math import prod

import numpy as np

from bmsseg.base.units import MICROMETRE, map_pixel, metres_in
from bmsseg.image.picture import Picture

Table = dict[str, np.ndarray]

_SHORT_NAMES = {1e-10: "angstrom", 1e-9: "nm", 1e-6: "um", 1e-3: "mm", 1e-2: "cm", 1.0: "m"}


def in_true_units(table: Table, header: Picture, ndim: int) -> Table:
    """With further columns for sizes and places."""
    table = dict(table)
    if header.transform:
        return table | _on_the_map(table, header.transform, header.unit, ndim)
    if header.spacing and header.unit and len(header.spacing) == ndim:
        unit, size = _in_a_name(header.unit), "area" if ndim == 2 else "volume"
        table[f"{size}_{unit}{ndim}"] = table["area"] * prod(header.spacing)
        for axis, side in zip("zyx"[-ndim:], header.spacing, strict=True):
            table[f"centroid_{axis}_{unit}"] = table[f"centroid_{axis}"] * side
    return table


def true_perimeter(faces: np.ndarray, header: Picture) -> Table:
    """From each region's outer faces across each axis. A volume's is a surface."""
    unit, sides = true_sides(header, faces.shape[1])
    if sides is None:
        return {}
    if len(sides) == 2:
        return {f"perimeter_{unit}": faces @ sides[::-1]}
    return {f"surface_{unit}2": faces @ (sides.prod() / sides)}


def true_sides(header: Picture, ndim: int) -> tuple[str | None, np.ndarray | None]:
    """What columns call the unit, and a pixel's side along each axis in it."""
    if header.transform and ndim == 2:
        if (sizes := map_pixel_in_metres(header)) is not None:
            return "m", sizes[1:]
        return "map", np.array(map_pixel(header.transform)[1:])
    if not header.transform and header.spacing and header.unit and len(header.spacing) == ndim:
        return _in_a_name(header.unit), np.array(header.spacing)
    return None, None


def map_pixel_in_metres(header: Picture) -> np.ndarray | None:
    """Its area, height and width, as the map states them. None if its unit is no length."""
    if not (header.transform and (metres := metres_in(header.unit))):
        return None
    return np.multiply(map_pixel(header.transform), [metres**2, metres, metres])


def _on_the_map(table: Table, transform: tuple[float, ...], unit: str | None, ndim: int) -> Table:
    a, b, c, d, e, f = transform
    # The transform's origin is a pixel's corner.
    column, row = table["centroid_x"] + 0.5, table["centroid_y"] + 0.5
    x, y = a * column + b * row + c, d * column + e * row + f
    area, metres = table["area"] * map_pixel(transform)[0], metres_in(unit)
    sizes = {"area_m2": area * metres**2} if metres else {"area_map": area}
    return (sizes if ndim == 2 else {}) | {"centroid_map_x": x, "centroid_map_y": y}


def _in_a_name(unit: str) -> str:
    """A unit is text from a file, and is to become part of a column's name."""
    plain = re.sub(r"[^A-Za-z]", "", unit.replace(MICROMETRE[0], "u"))
    return _SHORT_NAMES.get(metres_in(unit) or 0) or plain or "unit"

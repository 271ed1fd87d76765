"""Lengths and their units, as formats spell them and as users write them: "20um2" or "5 ha"."""

import re
from collections.abc import Sequence
from math import hypot, isfinite
from typing import NamedTuple

MICROMETRE = "\N{MICRO SIGN}m"
ANGSTROM = "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}"
_UNITS = {  # in metres, and other spellings
    "km": (1e3, "kilometer kilometre"),
    "m": (1.0, "meter metre"),
    "cm": (1e-2, "centimeter centimetre"),
    "mm": (1e-3, "millimeter millimetre"),
    MICROMETRE: (1e-6, "\N{GREEK SMALL LETTER MU}m um micron micrometer micrometre"),
    "nm": (1e-9, "nanometer nanometre"),
    ANGSTROM: (1e-10, "\N{ANGSTROM SIGN} angstrom"),
    "pm": (1e-12, "picometer picometre"),
    "in": (0.0254, "inch inches"),
    "ft": (0.3048, "foot feet"),
    "ftUS": (1200 / 3937, ""),
}
_METRES = {
    name.lower(): size for unit, (size, names) in _UNITS.items() for name in (unit, *names.split())
}
_TIMES = {  # in seconds
    1e-9: "ns nsec nanosecond",
    1e-6: "us usec \N{GREEK SMALL LETTER MU}s \N{GREEK SMALL LETTER MU}sec microsecond",
    1e-3: "ms msec millisec millisecond",
    1.0: "s sec second",
    60.0: "m min minute",
    3600.0: "h hr hour",
    86400.0: "d day",
}
_SECONDS = {name: size for size, names in _TIMES.items() for name in names.split()}
PIXELS = "px", "pix", "pixel", "pixels", "voxel", "voxels"
_NO_UNIT = *PIXELS, "", "-", "none", "unknown", "a.u.", "reference frame"

Length = tuple[float, str | None]

_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([^\W\d²³]+)\^?([23²³]?)\s*")
_POWERS = {"": 1, "2": 2, "²": 2, "3": 3, "³": 3}
_LITRES = {
    "l": 1,
    "ml": 1e-3,
    "ul": 1e-6,
    "\N{MICRO SIGN}l": 1e-6,
    "nl": 1e-9,
    "pl": 1e-12,
    "fl": 1e-15,
}
# In square or cubic metres.
_NAMED = {
    **dict.fromkeys(("ha", "hectare", "hectares"), (1e4, 2)),
    **dict.fromkeys(("ac", "acre", "acres"), (4046.8564224, 2)),
    **{name: (litres / 1000, 3) for name, litres in _LITRES.items()},
}


def metres_in(unit: str | None) -> float | None:
    name = str(unit).lower()
    return _METRES.get(name) or (_METRES.get(name.removesuffix("s")) if len(name) > 4 else None)


def unit_called(name: str) -> str:
    """The usual spelling. It raises ValueError if this is no unit of length."""
    sizes = [size for size, _ in _UNITS.values()]
    return list(_UNITS)[sizes.index(metres_in(name.strip()) or 0)]


def in_one_unit(lengths: Sequence[Length | None]) -> tuple[tuple[float, ...] | None, str | None]:
    """The sizes in the unit of the last, and that unit; None unless all are known."""
    known = [
        (size, None if str(unit).strip().lower() in _NO_UNIT else unit)
        for size, unit in filter(None, lengths)
        if isfinite(size) and size > 0
    ]
    if len(known) < len(lengths):
        return None, None
    unit = known[-1][1]
    if all(own == unit for _, own in known):
        return tuple(float(size) for size, _ in known), unit
    metres = [metres_in(own) or 0 for _, own in known]
    if not all(metres):
        return None, None
    return tuple(size * m / metres[-1] for (size, _), m in zip(known, metres, strict=True)), unit


def seconds_in(unit: str | None) -> float | None:
    """Some programs keep a unit as it was typed."""
    name = str(unit).casefold().strip(" .")
    return _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))


def in_seconds(length: Length | None) -> float | None:
    size, unit = length or (0, None)
    factor = seconds_in(unit) or 0
    return float(size * factor) if isfinite(size) and size * factor > 0 else None


def map_pixel(transform: Sequence[float]) -> tuple[float, float, float]:
    """A pixel's area, height and width, in the units of its map."""
    a, b, _, d, e, _ = transform
    return abs(a * e - b * d), hypot(b, e), hypot(a, d)


class Quantity(NamedTuple):
    amount: float  # in metres to the power, or in pixels
    power: int  # 1 for a length, 2 for an area, 3 for a volume, and 0 for pixels


def quantity_of(text: str) -> Quantity:
    """It raises ValueError for anything but a number of 0 or more with a known unit."""
    if (parts := _QUANTITY.fullmatch(text.lower())) and isfinite(amount := float(parts[1])):
        unit, power = parts[2], _POWERS[parts[3]]
        if unit in PIXELS:
            return Quantity(amount, 0)
        if unit in _NAMED and power == 1:
            return Quantity(amount * _NAMED[unit][0], _NAMED[unit][1])
        if metres := metres_in(unit):
            return Quantity(amount * metres**power, power)
    raise ValueError(text)

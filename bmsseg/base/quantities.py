"""Sizes and distances as users write them, such as "20um2", "5 ha" or "5µm"."""

import re
from math import isfinite
from typing import NamedTuple

from bmsseg.base.units import PIXELS, metres_in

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

"""Dates and durations, as people and instruments put them into files' names."""

import re
from collections.abc import Sequence
from datetime import datetime

from bmsseg.base.units import seconds_in

_YEAR, _TWO = r"((?:19|20)\d\d)", r"(\d\d)"
_CLOCK = r"(?:[-_ t]?([012]\d)[-_:.h]?([0-5]\d)(?:[-_:.m]?([0-5]\d))?)?"
# The forms of a later row count only if no earlier one fits all names.
_DATES = (
    {
        "%Y %m %d": rf"{_YEAR}[-_.y]?{_TWO}[-_.m]?{_TWO}d?",
        "%d %m %Y": rf"{_TWO}[-_.]?{_TWO}[-_.]?{_YEAR}",
        "%m %d %Y": rf"{_TWO}[-_.]?{_TWO}[-_.]?{_YEAR}",
    },
    {"%Y %j": rf"{_YEAR}(\d\d\d)"},
    {"%Y %m": rf"{_YEAR}[-_.]?{_TWO}"},
)
_SPAN = r"(\d+(?:\.\d+)?)[_ ]?(ms|sec|s|min|m|hours?|hrs?|h|days?|d)(?![a-z])"


def with_times_as_seconds(names: Sequence[str]) -> list[list[tuple[str, float]]]:
    """For each way to read them: each name with its time as one number, and that number."""
    for forms in _DATES:
        if readings := [each for form in forms.items() if (each := _dated(names, *form))]:
            return readings
    spans = [re.search(rf"(?:{_SPAN}[-_]?)*{_SPAN}", name) for name in names]
    parts = [re.findall(_SPAN, span[0]) if span else [] for span in spans]
    if not all(parts) or len({unit for own in parts for _, unit in own}) == 1:
        return []  # a number in one unit is like any other
    totals = [sum(float(n) * (seconds_in(unit) or 0) for n, unit in own) for own in parts]
    return [[_replaced(span, total) for span, total in zip(spans, totals, strict=True) if span]]


def _dated(names: Sequence[str], form: str, pattern: str) -> list[tuple[str, float]]:
    reading = []
    for name in names:
        if not (found := re.search(rf"(?<!\d){pattern}{_CLOCK}(?!\d)", name)):
            return []
        try:
            time = datetime.strptime(" ".join(found.groups("00")), f"{form} %H %M %S")
        except ValueError:
            return []
        reading.append(_replaced(found, (time - datetime.min).total_seconds()))
    return reading


def _replaced(found: re.Match[str], seconds: float) -> tuple[str, float]:
    return f"{found.string[: found.start()]}#{seconds:.3f}s#{found.string[found.end() :]}", seconds

"""The order of frames or planes, as the numbers in their files' names give it."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise, takewhile
from math import prod
from pathlib import Path
from typing import NamedTuple

from bmsseg.base.errors import first_few
from bmsseg.base.units import seconds_in
from bmsseg.io.catalogue import output_stem
from bmsseg.io.finding import in_natural_order
from bmsseg.io.messages import printable

_NUMBER = re.compile(r"[-+]?\d+([.,]\d+(?![.,]?\d))?")
_UNIT_AFTER = re.compile(r"[_ ]?(ms|s|sec|min|h|hrs?|hours?|hp[fi]|d|days?|dp[fi])(?![a-z])")
_UNIT_BEFORE = re.compile(r"(?<![a-z])(day|week|month|year|hour)[-_ ]?$")
_UNEVEN = 1.5  # a step so many times the shortest has skipped a file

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


class _Field(NamedTuple):
    """One place in the names, with its text and its value in each."""

    texts: list[str]
    values: list[float]
    is_time: bool  # and no count, so that its steps may be uneven


def in_order(files: Sequence[Path], *, listed: bool, evenly: bool) -> list[Path]:
    """Where the names give no order, that of a user's list holds, and a folder is refused.

    With `evenly`, even times must follow each other at equal steps.
    """
    names, fields = _names(files), None
    if readings := _with_times_as_seconds(names):
        if len({tuple(sorted(range(len(r)), key=lambda at: r[at][1])) for r in readings}) > 1:
            raise ValueError(
                f"in names such as {printable(files[0].name)}, either the day or the month could "
                "come first: write the dates as in 2024-06-30"
            )
        names, times = map(list, zip(*readings[0], strict=True))
        if len(set(times)) == len(files):  # whatever else differs, such as the satellite
            fields = [_Field(names, times, True)]
    if len(set(names)) < len(names):
        return _as_listed(files, listed)
    if (fields := fields or _fields(names)) is None:
        check_one_image(files)
        letters = [set(map(len, words)) for words in differing_words(files)] == [{1}]
        from_a_glob = list(files) == in_natural_order(files) and any(map(_NUMBER.search, names))
        return _as_listed(files, letters or (listed and not from_a_glob))
    fields = [field for field in fields if len(set(field.texts)) > 1]
    counts = [field for field in fields if len(set(field.values)) == len(files)]
    order = sorted(range(len(files)), key=counts[0].values.__getitem__) if counts else []
    in_step = all(f.values[a] <= f.values[b] for f in fields for a, b in pairwise(order))
    if files[1:] and not (counts and in_step):
        raise _several_images([field.texts for field in fields])
    if counts and all(gaps := [_gap(field, order, evenly) for field in counts]):
        before, after = (printable(files[at].name) for at in gaps[0])
        raise ValueError(
            f"there is a gap between {before} and {after}, which a stack would close: add the "
            "missing files, or number them all 1, 2, 3"
        )
    return [files[at] for at in order] or list(files)


def differing_words(files: Sequence[Path]) -> list[tuple[str, ...]]:
    """For each place at which the files' names differ, their words; none if they are too unlike."""
    words = [re.split(r"[\W_]+", output_stem(file)) for file in files]
    if len(set(map(len, words))) > 1:
        return []
    return [place for place in zip(*words, strict=True) if len(set(place)) > 1]


def check_one_image(files: Sequence[Path]) -> None:
    """A1_DAPI, A1_GFP, A2_DAPI and A2_GFP are every combination of two things."""
    places = differing_words(files)
    if places[1:] and prod(len(set(words)) for words in places) == len(files):
        raise _several_images(places)


def _several_images(places: Sequence[Sequence[str]]) -> ValueError:
    ways = " and in ".join(printable(first_few(list(dict.fromkeys(each)), 3)) for each in places)
    return ValueError(
        f"cannot stack these files, as their names vary in {ways}, like those of several images or "
        "channels: give the files of each image a folder of their own, and let their names differ "
        "in one place"
    )


def _as_listed(files: Sequence[Path], allowed: bool) -> list[Path]:
    if not allowed:
        names = printable(first_few([file.name for file in files], 5))
        raise ValueError(
            f"the names do not say in which order to stack {names}: leave out those that do not "
            "belong, and number the others 1, 2, 3"
        )
    return list(files)


def _names(files: Sequence[Path]) -> list[str]:
    """With the folders in which they differ, and without their extensions."""
    levels = zip(*(file.parent.parts for file in files), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return ["/".join([*file.parent.parts[shared:], output_stem(file)]).lower() for file in files]


def _fields(names: Sequence[str]) -> list[_Field] | None:
    """None unless the names differ in nothing but their numbers."""
    if len({_NUMBER.sub("0", name) for name in names}) > 1:
        return None
    return [_field(found) for found in zip(*map(_NUMBER.finditer, names), strict=True)]


def _field(found: Sequence[re.Match[str]]) -> _Field:
    texts, first = [each[0] for each in found], found[0]
    before, after = first.string[: first.start()], first.string[first.end() :]
    # In `cell-1` and `cell-2` the dash is no sign; in `z_-1`, or beside `z0`, it is.
    joins = all(text[0] == "-" for text in texts) and before[-1:] not in ("", "_", "=", "-", "/")
    plain = [text[joins:].replace(",", ".") for text in texts]
    values = list(map(float, plain))
    wholes, _, fractions = zip(*(text.partition(".") for text in plain), strict=True)
    if len(set(wholes)) == 1 and all(fractions):  # `scan3.9` may be followed by `scan3.10`
        counted = list(map(float, fractions))
        values = counted if max(counted) - min(counted) == len(counted) - 1 else values
    return _Field(texts, values, bool(_UNIT_AFTER.match(after) or _UNIT_BEFORE.search(before)))


def _gap(field: _Field, order: Sequence[int], evenly: bool) -> tuple[int, ...]:
    """The two files around the first one."""
    steps = {(a, b): field.values[b] - field.values[a] for a, b in pairwise(order)}
    longest = _UNEVEN * min(steps.values()) if evenly or not field.is_time else float("inf")
    return next((pair for pair, step in steps.items() if step >= longest), ())


def _with_times_as_seconds(names: Sequence[str]) -> list[list[tuple[str, float]]]:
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

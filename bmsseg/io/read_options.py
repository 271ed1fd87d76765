"""What a user can say about how a file is read. This module is light enough for `--help`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import isfinite
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, get_args

from bmsseg.io.limits import MAX_PIXELS
from bmsseg.options import SWITCH, Rule, check_fields, ensure, one_of, option, whole_number

AlphaUse = Literal["auto", "mask", "band"]
Stack = Literal["bands", "time", "depth"]
Projection = Literal["max"]
ALL = "all"  # as a series


def _nodata(value: Any) -> Any:
    values = (value,) if isinstance(value, Real) else tuple(value)
    ensure(all(isinstance(each, Real) for each in values), value, TypeError)
    plain = tuple(int(each) if isinstance(each, Integral) else float(each) for each in values)
    return ensure(len(plain) > 0, plain)


def _axes(value: Any) -> str:
    letters = ensure(isinstance(value, str), value, TypeError).upper()
    once = len(set(letters)) == len(letters)
    return ensure(once and set("YX") <= set(letters) <= set("TZYXCS"), letters)


_NODATA = Rule("a number, or several", _nodata)
_AXES = Rule("letters of T, Z, C, Y and X, with Y and X and none twice, such as 'TYX'", _axes)
_LEVEL = Rule("a whole number, 0 or more, or -1", lambda value: whole_number(value, -1))
_SERIES = Rule(
    "a number counted from 0, or a name",
    lambda value: value if isinstance(value, str) else whole_number(value, 0),
)
_LIMIT = Rule(
    "a positive number or None",
    lambda value: ensure(value is None or (isinstance(value, Real) and float(value) >= 1), value),
)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    nodata: Any = option(None, _NODATA, "The value of missing pixels, in place of the file's own.")
    axes: str | None = option(
        None, _AXES, "What the file's axes are, of T, Z, C, Y and X: TYX is a time series."
    )
    resolution: int = option(
        0, _LEVEL, "The level of a pyramid; 0 is the full size, -1 the smallest."
    )
    series: int | str | None = option(
        None, _SERIES, "Which of a file's scenes or variables: from 0, by name, or 'all'."
    )
    alpha: str = option(
        "auto", one_of(*get_args(AlphaUse)), "Whether alpha is transparency, or data."
    )
    allow_remote: bool = option(False, SWITCH, "Let a VRT file read from the network.")
    stack: str | None = option(
        None, one_of(*get_args(Stack)), "Read several files, or a folder, as one image."
    )
    project: str | None = option(
        None, one_of(*get_args(Projection)), "Make a volume 2-D, by its brightest values."
    )
    # These have no flag, or one of their own.
    max_pixels: int | None = option(MAX_PIXELS, _LIMIT, "")
    as_stored: bool = option(False, SWITCH, "")  # no palette, inversion or colour profile
    named_axes: bool = option(True, SWITCH, "")  # or a Zarr array is bare, for `channel_axis`
    likely_timed: bool = option(False, SWITCH, "")  # an axis without a name is time, before depth
    guess_depth: bool = option(True, SWITCH, "")  # or such an axis is refused

    def __post_init__(self) -> None:
        check_fields(self)

    def given(self) -> dict[str, Any]:
        """Those with a flag that are not at their default."""
        values = {field.name: getattr(self, field.name) for field in FLAGGED}
        return {f.name: values[f.name] for f in FLAGGED if values[f.name] != f.default}

    def recorded(self) -> dict[str, Any]:
        """Those, as strict JSON takes them."""
        given = self.given()
        if self.nodata:
            given["nodata"] = [value if isfinite(value) else str(value) for value in self.nodata]
        return given


FLAGGED = [field for field in fields(ReadOptions) if field.metadata["help"]]
FOR_ONE_FILE = [field for field in FLAGGED if field.name != "stack"]


class ReadKeywords(TypedDict, total=False):
    """What the functions that take files pass on to `read_options`."""

    nodata: float | Sequence[float] | None
    axes: str | None
    resolution: int
    series: int | str | None
    alpha: AlphaUse
    allow_remote: bool
    project: Projection | None


def read_options(
    caller: str,
    max_pixels: int | None,
    /,
    *,
    nodata: float | Sequence[float] | None = None,
    axes: str | None = None,
    resolution: int = 0,
    series: int | str | None = None,
    alpha: AlphaUse = "auto",
    allow_remote: bool = False,
    project: Projection | None = None,
    **unknown: Any,
) -> ReadOptions:
    """Editors show these keywords for each function that passes its `**options` here."""
    if unknown:
        raise TypeError(
            f"{caller} takes no {min(unknown)}: help(bmsseg.{caller}) lists its options"
        )
    given = locals()
    return ReadOptions(
        max_pixels=max_pixels, **{each.name: given[each.name] for each in FOR_ONE_FILE}
    )

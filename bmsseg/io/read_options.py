"""What a user can say about how a file is read, and its limits. It is light enough for `--help`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite, prod
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, get_args

from bmsseg.base.errors import UnreadableError, spelled
from bmsseg.base.keywords import SegmentKeywords
from bmsseg.base.options import (
    SWITCH,
    Options,
    Rule,
    changed_fields,
    check_fields,
    ensure,
    flagged,
    one_of,
    option,
    whole_number,
)

AlphaUse = Literal["auto", "mask", "band"]
Stack = Literal["bands", "time", "depth"]
Projection = Literal["max"]
ALL = "all"  # as a series
_LEVEL = Rule("a whole number, 0 or more, or -1", lambda value: whole_number(value, -1))
_SERIES = Rule(
    "a number counted from 0, or a name",
    lambda value: value if isinstance(value, str) else whole_number(value, 0),
)
_LIMIT = Rule(
    "a positive number or None",
    lambda value: ensure(value is None or (isinstance(value, Real) and float(value) >= 1), value),
)

# Well above the largest camera's 200 million, yet a false header cannot claim all memory.
MAX_PIXELS = 500_000_000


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
    max_pixels: int | None = option(MAX_PIXELS, _LIMIT)
    as_stored: bool = option(False, SWITCH)  # no palette, inversion or colour profile
    named_axes: bool = option(True, SWITCH)  # or a Zarr array is bare, for `channel_axis`
    likely_timed: bool = option(False, SWITCH)  # an axis without a name is time, before depth
    guess_depth: bool = option(True, SWITCH)  # or such an axis is refused

    def __post_init__(self) -> None:
        check_fields(self)

    def suited_to(
        self, options: Options, *, measuring: bool = False, tracking: bool = False
    ) -> "ReadOptions":
        """With what the job says about axes that have no name."""
        return replace(
            self,
            named_axes=options.channel_axis == -1,  # one that is given counts in the stored array
            likely_timed=tracking,
            # An object is counted once in a volume, and once in each frame of a film.
            guess_depth=not measuring or len(options.spacing or ()) == 3,
        )

    def given(self) -> dict[str, Any]:
        """Those with a flag that are not at their default."""
        return {n: getattr(self, n) for n in changed_fields(self) if n in flagged(ReadOptions)}

    def recorded(self) -> dict[str, Any]:
        """Those, as strict JSON takes them."""
        given = self.given()
        if self.nodata:
            given["nodata"] = [value if isfinite(value) else str(value) for value in self.nodata]
        return given


class ReadKeywords(TypedDict, total=False):
    """Of the functions that take files."""

    nodata: float | Sequence[float] | None
    axes: str | None
    resolution: int
    series: int | str | None
    alpha: AlphaUse
    allow_remote: bool
    project: Projection | None
    max_pixels: int | None


class ExampleKeywords(SegmentKeywords, ReadKeywords, total=False):
    """Of `tune`, whose lists of paths are examples."""


class FileKeywords(ExampleKeywords, total=False):
    stack: Stack | None


def read_options(**given: Any) -> ReadOptions:
    """Other keywords are passed over. Editors follow `**given` to the fields."""
    for name in given.keys() - ReadOptions.__annotations__.keys():
        given.pop(name)
    return ReadOptions(**given)


class TooManyPixelsError(UnreadableError):
    """The header claims more pixels than the limit. Nothing has been decoded."""


def check_pixels(shape: Sequence[int], max_pixels: int | None) -> None:
    """Refuse an image whose spatial `shape` is over the limit."""
    if max_pixels is not None and prod(shape) > max_pixels:
        size = " x ".join(str(length) for length in reversed(shape))
        raise over_limit(f"at {size} it is", max_pixels)


def over_limit(subject: str, max_pixels: int | None) -> TooManyPixelsError:
    """The refusal, with its remedy."""
    return TooManyPixelsError(
        f"{subject} over the limit of {max_pixels:,} pixels; raise that with "
        + spelled("max_pixels")
    )

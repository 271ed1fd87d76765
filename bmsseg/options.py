"""Every option of a segmentation, defined once for the Python functions and the commands."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import wraps
from numbers import Integral, Real
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from bmsseg.errors import warn

KERNEL_NAMES = (
    "epanechnikov",
    "cosine",
    "biweight",
    "triweight",
    "quadweight",
    "three-halves",
    "gaussian",
    "logistic",
    "cauchy",
    "tricube",
)
# Below this, float32 cannot tell one bandwidth from rounding across the value range.
SMALLEST_HR = 1e-5


class Rule(NamedTuple):
    """What an option accepts."""

    accepts: str  # completes "hs must be ..."
    clean: Callable[[Any], Any]  # the value in its plain form; raises ValueError or TypeError
    choices: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> Any:
        try:
            return self.clean(value)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            shown = " ".join(repr(value).split())[:60]
            raise kind(f"{name} must be {self.accepts}, not {shown}") from None


def _ensure(holds: bool, value: Any, error: type[Exception] = ValueError) -> Any:
    if not holds:
        raise error
    return value


def _real(value: Any) -> float:
    _ensure(isinstance(value, Real) and not isinstance(value, bool), value, TypeError)
    return _ensure(math.isfinite(value), float(value))


def _positive(value: Any) -> float:
    return _ensure(_real(value) > 0, float(value))


def _whole(value: Any, least: float = 1) -> int:
    _ensure(isinstance(value, Integral) and not isinstance(value, bool), value, TypeError)
    return _ensure(value >= least, int(value))


def _each(clean: Callable[[Any], Any], values: Any) -> tuple[Any, ...]:
    return _ensure(len(values) > 0, tuple(map(clean, values)))


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and _ensure(value == "auto", True)


def _colour_radius(value: Any) -> Any:
    if _is_auto(value):
        return value
    radii = (_real(value),) if isinstance(value, Real) else _each(_real, value)
    return _ensure(min(radii) >= SMALLEST_HR, radii if len(radii) > 1 else radii[0])


def _value_range(value: Any) -> Any:
    if isinstance(value, str):
        return _ensure(value == "data", value)
    low, high = _each(_real, value)
    return _ensure(low < high, (low, high))


def _switch(value: Any) -> bool:
    return bool(_ensure(value in (True, False), value, TypeError))


def one_of(*choices: str) -> Rule:
    def clean(value: Any) -> str:
        return _ensure(isinstance(value, str) and value in choices, value)

    return Rule("one of " + ", ".join(map(repr, choices)), clean, choices)


def optional(rule: Rule) -> Rule:
    return rule._replace(clean=lambda value: None if value is None else rule.clean(value))


SWITCH = Rule("True or False", _switch)
COUNT = Rule("a whole number, 1 or more", _whole)
LEVEL = Rule("a number from 0 to 1", lambda value: _ensure(0 <= _real(value) <= 1, float(value)))
KERNEL = one_of(*KERNEL_NAMES)
CRITERION = one_of("auto", "learned", "contrast")
_HS = Rule("a positive number or 'auto'", lambda v: v if _is_auto(v) else _positive(v))
_HR = Rule(f"a positive number (at least {SMALLEST_HR}), one per band, or 'auto'", _colour_radius)
_SIZE = Rule("a whole number of pixels, 0 or more", lambda value: _whole(value, 0))
_AXIS = Rule("an axis number, or None", lambda value: _whole(value, -math.inf))
_SPACING = Rule("one positive number per spatial axis", lambda values: _each(_positive, values))
_BANDS = Rule("a list of band numbers, counted from 1", lambda values: _each(_whole, values))
_RANGE = Rule("(low, high) with low below high, or 'data'", _value_range)
_CALLBACK = Rule("a function", lambda value: _ensure(callable(value), value, TypeError))
PIXEL_MAP = Rule("an array", lambda value: value)  # checked against the image, when that is known


def _option(default: Any, rule: Rule, meaning: str) -> Any:
    rule = rule if default is not None else optional(rule)
    return field(default=default, metadata={"rule": rule, "help": meaning})


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    hs: float | str = _option(
        8.0, _HS, "Spatial radius in pixels (in units of spacing, if given), or 'auto'."
    )
    hr: float | Sequence[float] | str = _option(
        0.1,
        _HR,
        "Colour radius as a share of the value range (in Lab, 0.1 is ΔE 10), one per band, or "
        "'auto'. Larger gives fewer regions.",
    )
    kernel: str = _option("epanechnikov", KERNEL, "How a neighbour's pull falls with distance.")
    min_size: int = _option(20, _SIZE, "Smaller regions join their most similar neighbour.")
    max_size: int | None = _option(None, optional(COUNT), "No region has more pixels than this.")
    merge: bool = _option(True, SWITCH, "Fuse neighbours of like colour; without, superpixels.")
    n_regions: int | None = _option(None, COUNT, "Merge on until this many regions are left.")
    level: float | None = _option(
        None, LEVEL, "Merge on up to this level: 0 plain, 0.5 as people outline, 1 one region."
    )
    criterion: str = _option(
        "auto", CRITERION, "What orders further merges: learned (photographs) or contrast."
    )
    exact: bool = _option(False, SWITCH, "Iterate every pixel, in float64, to the fixed point.")
    weights: Any = _option(None, PIXEL_MAP, "A positive weight for each pixel.")
    scales: Any = _option(None, PIXEL_MAP, "A positive factor on both radii for each pixel.")
    adaptive: bool = _option(False, SWITCH, "Derive scales from local density.")
    mask: Any = _option(None, PIXEL_MAP, "True (non-zero) where a pixel is to be used.")
    channel_axis: int | None = _option(
        -1, optional(_AXIS), "The axis of the bands; None makes a 3-D array a volume."
    )
    spacing: Sequence[float] | None = _option(None, _SPACING, "A pixel's size along each axis.")
    bands: Sequence[int] | None = _option(None, _BANDS, "The bands to segment by, from 1.")
    value_range: tuple[float, float] | str | None = _option(
        None, _RANGE, "The values that hr is a share of: low and high, or 'data' for each band's."
    )
    color_space: str = _option(
        "auto", one_of("auto", "lab", "bands"), "Compare sRGB in CIELAB, or bands as they are."
    )
    max_iter: int | None = _option(None, COUNT, "Stop after this many steps.")
    trace: bool = _option(False, SWITCH, "Record the objective and the graph at every step.")
    workers: int | None = _option(None, COUNT, "Threads to use; all cores by default.")
    progress: Callable[[int, int | None], None] | None = _option(
        None, _CALLBACK, "Called with the work done and the total, which is None if unknown."
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = option.metadata["rule"].check(option.name, getattr(self, option.name))
            object.__setattr__(self, option.name, value)
        if self.n_regions is not None and self.level is not None:
            raise ValueError("n_regions and level each choose a cut: give only one of them")
        if self.adaptive and self.scales is not None:
            raise ValueError("adaptive derives the scales itself: give only one of them")
        if self.max_size is not None and self.max_size < 2 * self.min_size:
            raise ValueError(
                f"max_size ({self.max_size}) must be at least twice min_size ({self.min_size}): "
                "raise the first or lower the second"
            )

    @property
    def wants_cut(self) -> bool:
        return self.n_regions is not None or self.level is not None

    def settings(self) -> dict[str, Any]:
        """The options that decide the labels, as JSON takes them; a per-pixel map shows as True."""
        settings = {}
        for option in fields(self):
            value = getattr(self, option.name)
            if option.name in PIXEL_MAPS:
                value = None if value is None else True
            settings[option.name] = list(value) if isinstance(value, tuple) else value
        for name in ("trace", "workers", "progress"):
            del settings[name]
        return settings

    def warn_of_doubts(self) -> None:
        warn_of_kernel(self.kernel)
        if isinstance(self.hr, str):
            return
        largest = max(map(float, self.hr)) if isinstance(self.hr, Sequence) else self.hr
        if largest > 1:
            warn(
                f"hr={largest:g} exceeds the whole value range, of which hr is a share: for "
                f"OpenCV's sr={largest:g} use hr={largest / 255:.3g}, and for EDISON's range "
                f"radius use hr={largest / 100:.3g}"
            )


PIXEL_MAPS = tuple(
    f.name for f in fields(Options) if f.metadata["rule"].accepts == PIXEL_MAP.accepts
)


def warn_of_kernel(kernel: str) -> None:
    if kernel == "tricube":
        warn("nothing guarantees that tricube converges; triweight is the closest kernel that does")


Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def spelled_out(
    make: Callable[Parameters, Options], name: str | None = None
) -> Callable[[Callable[[Any, Options], Result]], Callable[Concatenate[Any, Parameters], Result]]:
    """Turn `f(image, options)` into `f(image, *, hs=8, ...)`, for callers, `help` and mypy."""

    def decorate(function: Callable[[Any, Options], Result]) -> Any:
        first = next(iter(inspect.signature(function).parameters.values()))
        keywords = inspect.signature(make).parameters
        signature = inspect.signature(function).replace(parameters=[first, *keywords.values()])

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Result:
            given = signature.bind(*args, **kwargs).arguments
            return function(given.pop(first.name), make(**given))  # type: ignore[call-arg]

        call.__name__ = call.__qualname__ = name or function.__name__
        call.__signature__ = signature  # type: ignore[attr-defined]
        call.__doc__ = inspect.cleandoc(function.__doc__ or "") + "\n\n" + _documentation()
        return call

    return decorate


def _documentation() -> str:
    entries = (
        f"{option.name} : {option.metadata['rule'].accepts}\n    {option.metadata['help']}"
        for option in fields(Options)
    )
    return "\n".join(["Other Parameters", "----------------", *entries])

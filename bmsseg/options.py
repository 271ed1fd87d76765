"""Every option of a segmentation, defined once for the Python functions and the commands."""

import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from functools import wraps
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, TypeVar, cast, get_args

from bmsseg.base.errors import warn
from bmsseg.base.quantities import quantity_of
from bmsseg.base.units import unit_called

KernelName = Literal[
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
]
Criterion = Literal["auto", "learned", "deep", "contrast"]
ColorSpace = Literal["auto", "lab", "bands", "decibels"]
RangeEnd = float | Sequence[float]
Auto = Literal["auto"]
Measure = Literal["shape", "intensity"]
ModelName = Literal["nuclei", "particles"]  # each has its weights in objects/NAME.npz
Report = Callable[[int, int | None], object]

KERNEL_NAMES, SHIPPED_MODELS = get_args(KernelName), get_args(ModelName)
DEFAULT_MODEL, MODEL_NAMES = SHIPPED_MODELS[0], ", ".join(map(repr, SHIPPED_MODELS))
# Below this, float32 cannot tell one bandwidth from rounding across the value range.
SMALLEST_HR = 1e-5
USUAL_HS, USUAL_MIN_SIZE, LEAST_DIAMETER = 8.0, 20, 4
# A model decides the rest itself.
WITH_A_MODEL = (
    *("model", "diameter", "min_size", "max_size", "exclude_border"),
    *("mask", "channel_axis", "spacing", "unit", "bands", "workers", "progress"),
)
CUTS = "n_regions", "level", "markers"
MARKERS_OR_MAX_SIZE = "markers share out the whole image, whatever max_size says: give only one"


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


def ensure(holds: bool, value: Any, error: type[Exception] = ValueError) -> Any:
    if not holds:
        raise error
    return value


def _real(value: Any) -> float:
    ensure(isinstance(value, Real) and not isinstance(value, bool), value, TypeError)
    return ensure(math.isfinite(value), float(value))


def _positive(value: Any) -> float:
    return ensure(_real(value) > 0, float(value))


def whole_number(value: Any, least: float = 1) -> int:
    ensure(isinstance(value, Integral) and not isinstance(value, bool), value, TypeError)
    return ensure(value >= least, int(value))


def _each(clean: Callable[[Any], Any], values: Any) -> tuple[Any, ...]:
    return ensure(len(values) > 0, tuple(map(clean, values)))


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and ensure(value == "auto", True)


def distance(value: Any) -> float | str:
    """A positive number of pixels, or text with a unit. Only an image can convert that."""
    if not isinstance(value, str):
        return _positive(value)
    amount, power = quantity_of(value)
    return ensure(amount > 0 and power <= 1, value)


def _size(value: Any, least: int) -> int | str:
    if not isinstance(value, str):
        return whole_number(value, least)
    return ensure(quantity_of(value).power != 1, value)


def _auto_or(clean: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: value if isinstance(value, str) and value == "auto" else clean(value)


def _colour_radius(value: Any) -> Any:
    if _is_auto(value):
        return value
    radii = (_real(value),) if isinstance(value, Real) else _each(_real, value)
    return ensure(min(radii) >= SMALLEST_HR, radii if len(radii) > 1 else radii[0])


def _value_range(value: Any) -> Any:
    if isinstance(value, str):
        return ensure(value == "data", value)
    ends = low, high = _each(lambda v: _real(v) if isinstance(v, Real) else _each(_real, v), value)
    count = max(len(end) if isinstance(end, tuple) else 1 for end in ends)
    lows, highs = (end if isinstance(end, tuple) else [end] * count for end in ends)
    return ensure(all(0 < b - a < math.inf for a, b in zip(lows, highs, strict=True)), (low, high))


def _band(value: Any) -> int | str:
    return ensure(value != "", str(value)) if isinstance(value, str) else whole_number(value)


def _switch(value: Any) -> bool:
    return bool(ensure(value in (True, False), value, TypeError))


def one_of(*choices: str) -> Rule:
    def clean(value: Any) -> str:
        return ensure(isinstance(value, str) and value in choices, value)

    return Rule("one of " + ", ".join(map(repr, choices)), clean, choices)


def optional(rule: Rule) -> Rule:
    return rule._replace(clean=lambda value: None if value is None else rule.clean(value))


SWITCH = Rule("True or False", _switch)
COUNT = Rule("a whole number, 1 or more", whole_number)
LEVEL = Rule("a number from 0 to 1", lambda value: ensure(0 <= _real(value) <= 1, float(value)))
MINUTES = Rule("a positive number", _positive)
KERNEL = one_of(*KERNEL_NAMES)
FITTED_CRITERIA = "learned", "deep"
CRITERION = one_of(*get_args(Criterion))
_LENGTH, _AREA = "a length such as '5um'", "an area or volume such as '20um2' or '5ha'"
DISTANCE = Rule(f"a positive number of pixels, or {_LENGTH}", distance)
_HS = Rule(f"a positive number, {_LENGTH}, or 'auto'", _auto_or(distance))
_HR = Rule(f"a positive number (at least {SMALLEST_HR}), one per band, or 'auto'", _colour_radius)
_MIN_SIZE = Rule(
    f"a whole number of pixels, 0 or more, {_AREA}, or 'auto'", _auto_or(lambda v: _size(v, 0))
)
_MAX_SIZE = Rule(f"a whole number of pixels, 1 or more, or {_AREA}", lambda v: _size(v, 1))
_UNIT = Rule(
    "a unit of length, such as 'nm', 'um', 'mm', 'm' or 'in'",
    lambda value: unit_called(ensure(isinstance(value, str), value, TypeError)),
)
_AXIS = Rule("an axis number, or None", lambda value: whole_number(value, -math.inf))
_SPACING = Rule(
    "one positive number per spatial axis, or one for square pixels",
    lambda values: _each(_positive, [values] * 2 if isinstance(values, Real) else values),
)
BANDS = Rule(
    "a list of band numbers, counted from 1, or of band names",
    lambda values: _each(_band, [values] if isinstance(values, str) else values),
)
MEASURES = Rule(
    "'shape', 'intensity' or both",
    lambda values: tuple(
        map(one_of(*get_args(Measure)).clean, [values] if isinstance(values, str) else values)
    ),
)
_RANGE = Rule("(low, high) with low below high, (lows, highs) by band, or 'data'", _value_range)
_MODEL = Rule(
    f"{MODEL_NAMES}, or the path of a model file", lambda v: ensure(v != "", os.fsdecode(v))
)
_DIAMETER = Rule(
    f"a number of pixels, {LEAST_DIAMETER} or more, or {_LENGTH}",
    lambda v: ensure(isinstance(v, str) or _real(v) >= LEAST_DIAMETER, distance(v)),
)
_CALLBACK = Rule("a function", lambda value: ensure(callable(value), value, TypeError))
PIXEL_MAP = Rule("an array", lambda value: value)  # checked against the image, when that is known


def option(default: Any, rule: Rule, meaning: str) -> Any:
    rule = rule if default is not None else optional(rule)
    return field(default=default, metadata={"rule": rule, "help": meaning})


def check_fields(options: Any) -> None:
    """Bring each field that `option` declared into its plain form, or refuse it by name."""
    for each in fields(options):
        if (value := getattr(options, each.name)) is not each.default:
            object.__setattr__(options, each.name, each.metadata["rule"].check(each.name, value))


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    hs: float | str = option(
        USUAL_HS,
        _HS,
        "Spatial radius in pixels (if you give both, in units of spacing), with a unit, or 'auto'.",
    )
    hr: float | Sequence[float] | str = option(
        0.1,
        _HR,
        "Colour radius as a share of the value range (in Lab, 0.1 is ΔE 10), one per band, or "
        "'auto'. Larger gives fewer regions.",
    )
    kernel: str = option("epanechnikov", KERNEL, "How a neighbour's pull falls with distance.")
    min_size: Any = option(  # the plan turns "auto" into a number
        USUAL_MIN_SIZE,
        _MIN_SIZE,
        "Smaller regions join their most similar neighbour; smaller objects go. In pixels, or as "
        "in 20um2 or 5ha. With hs 'auto', it is 'auto' too.",
    )
    max_size: Any = option(None, _MAX_SIZE, "No region is larger than this; larger objects go.")
    exclude_border: bool = option(False, SWITCH, "Drop whatever touches the image's border.")
    merge: bool = option(True, SWITCH, "Fuse neighbours of like colour; without, superpixels.")
    n_superpixels: int | None = option(
        None, COUNT, "About this many superpixels: chooses hs, and fuses nothing."
    )
    n_regions: int | None = option(None, COUNT, "Merge until this many regions are left.")
    level: float | None = option(
        None, LEVEL, "Merge up to this level: 0 not at all, 0.5 as people outline, 1 everything."
    )
    markers: Any = option(
        None, PIXEL_MAP, "Scribbles, as numbers or as paint on a transparent layer: a label each."
    )
    criterion: str = option(
        "auto", CRITERION, "What orders further merges: learned or deep (photographs), or contrast."
    )
    model: str | os.PathLike[str] | None = option(
        None, _MODEL, f"Find objects on a background: {MODEL_NAMES}, or a model that train wrote."
    )
    diameter: Any = option(
        None,
        _DIAMETER,
        "For a model: the objects' width, in pixels or with a unit. By default it finds out.",
    )
    exact: bool = option(False, SWITCH, "Iterate every pixel, in float64, to the fixed point.")
    weights: Any = option(None, PIXEL_MAP, "A positive weight for each pixel.")
    scales: Any = option(None, PIXEL_MAP, "A positive factor on both radii for each pixel.")
    adaptive: bool = option(
        False,
        SWITCH,
        "Narrow the radii in quiet areas, and widen them in texture. On with hr auto.",
    )
    mask: Any = option(None, PIXEL_MAP, "True (non-zero) where a pixel is to be used, or outlines.")
    channel_axis: int | None = option(
        -1, optional(_AXIS), "The axis of the bands; None makes a 3-D array a volume."
    )
    spacing: Any = option(
        None, _SPACING, "A pixel's size along each axis; one number if it is square."
    )
    unit: str | None = option(None, _UNIT, "The unit of spacing, such as um or mm.")
    bands: Sequence[int | str] | None = option(
        None, BANDS, "The bands to segment by: their numbers, from 1, or their names."
    )
    value_range: Sequence[RangeEnd] | str | None = option(
        None,
        _RANGE,
        "The values that hr is a share of, for all bands or for each; or 'data'.",
    )
    color_space: str = option(
        "auto",
        one_of(*get_args(ColorSpace)),
        "Compare sRGB in CIELAB, bands as they are, or radar in decibels.",
    )
    max_iter: int | None = option(None, COUNT, "Stop after this many steps.")
    trace: bool = option(False, SWITCH, "Record the objective and the graph at every step.")
    workers: int | None = option(None, COUNT, "Threads to use; all cores by default.")
    progress: Report | None = option(
        None, _CALLBACK, "Called with the work done and the total, which is None if unknown."
    )

    def __post_init__(self) -> None:
        check_fields(self)
        self.check_given(f.name for f in fields(self) if not _is_default(getattr(self, f.name), f))
        if len(cuts := [name for name in CUTS if getattr(self, name) is not None]) > 1:
            raise ValueError(f"{cuts[0]} and {cuts[1]} each choose a cut: give only one of them")
        if self.n_superpixels is not None and self.merge:
            raise ValueError("n_superpixels fuses nothing: leave out merge")
        if self.markers is not None and self.max_size:
            raise ValueError(MARKERS_OR_MAX_SIZE)
        if self.adaptive and self.scales is not None:
            raise ValueError("adaptive derives the scales itself: give only one of them")
        if isinstance(self.max_size, int) and isinstance(self.min_size, int):
            factor, times = (1, "") if self.model or not self.min_size else (2, "twice ")
            if self.max_size < factor * self.min_size:
                raise ValueError(
                    f"max_size ({self.max_size}) must be at least {times}min_size "
                    f"({self.min_size}): raise the first or lower the second"
                )

    def check_given(self, names: Iterable[str]) -> None:
        """Refuse those of the named options that would have no effect."""
        for name in names:
            if (value := getattr(self, name)) is None or (value is False and name != "merge"):
                continue
            if self.model is not None and name not in WITH_A_MODEL:
                raise ValueError(f"{name} has no effect beside model: give only one of them")
            if self.model is None and name == "diameter":
                raise ValueError(f"diameter needs model={DEFAULT_MODEL!r}, or a trained one")

    @property
    def wants_cut(self) -> bool:
        return any(getattr(self, name) is not None for name in CUTS)

    def settings(self) -> dict[str, Any]:
        """The options that decide the labels, as JSON takes them; a per-pixel map shows as True."""
        settings = {}
        for each in fields(self):
            value = getattr(self, each.name)
            if each.name in PIXEL_MAPS:
                value = None if value is None else True
            settings[each.name] = list(value) if isinstance(value, tuple) else value
        rare = [
            "markers",
            "n_superpixels",
            "unit",
            "exclude_border",
            *["max_size"] * bool(self.model),
        ]
        unset = [name for name in rare if not settings[name]]
        for name in ("trace", "workers", "progress", *unset):
            del settings[name]
        if self.model is None:
            return {name: v for name, v in settings.items() if name not in ("model", "diameter")}
        return {name: value for name, value in settings.items() if name in WITH_A_MODEL}

    def warn_of_likely_mistakes(self) -> None:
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


def _is_default(value: Any, option: Field[Any]) -> bool:
    return value is None if option.default is None else bool(value == option.default)


def given_options(**given: Any) -> Options:
    """As `Options`, but a value that equals the default counts as given, like any other."""
    by_count = given.get("n_superpixels") is not None and given.get("model") is None
    implied: dict[str, Any] = {"hs": "auto", "merge": False} if by_count else {}
    if not by_count and isinstance(hs := given.get("hs"), str) and hs == "auto":
        implied["min_size"] = "auto"
    if given.get("model") is not None:
        implied["min_size"] = "auto"
    steered = by_count or given.get("scales") is not None or given.get("model") is not None
    if not steered and isinstance(hr := given.get("hr"), str) and hr == "auto":
        implied["adaptive"] = True
    scaled = given.get("unit") is not None or given.get("spacing") is not None
    if scaled and given.get("model") is None and not by_count:
        implied["hs"] = f"{USUAL_HS:g}px"  # to give a scale is not to ask for a radius of 8 mm
    options = Options(**implied | given)
    options.check_given(given)
    return options


PIXEL_MAPS = tuple(
    f.name for f in fields(Options) if f.metadata["rule"].accepts == PIXEL_MAP.accepts
)


def warn_of_kernel(kernel: str) -> None:
    if kernel == "tricube":
        warn("nothing guarantees that tricube converges; triweight is the closest kernel that does")


Function = TypeVar("Function", bound=Callable[..., Any])
_NAMES, _NOT_GIVEN = {each.name for each in fields(Options)}, object()


def marks_defaults(function: Function) -> Function:
    """For a public function that lists the options, and passes its `locals()` to `given_in`.

    An option that the caller leaves out arrives as a marker, since `hs=8` is not the same as no
    `hs`: beside `n_superpixels` it is obeyed, and `tune` keeps it fixed.
    """
    left_out = dict.fromkeys(_NAMES & inspect.signature(function).parameters.keys(), _NOT_GIVEN)

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return function(*args, **left_out | kwargs)

    return cast(Function, call)


def given_in(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: v for name, v in arguments.items() if name in _NAMES and v is not _NOT_GIVEN}

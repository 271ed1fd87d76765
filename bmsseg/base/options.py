"""Every option of a segmentation, defined once for the Python functions and the commands."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import Field, dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from bmsseg.base.errors import spelled, warn
from bmsseg.base.units import quantity_of, unit_called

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
ModelName = Literal["nuclei", "particles", "cells"]  # each has its weights in objects/NAME.npz
ProgressCallback = Callable[[int, int | None], object]
PixelMap = object  # an array, a `Picture` or a path, until `pipeline/resolving.py` loads it

KERNEL_NAMES, SHIPPED_MODELS = get_args(KernelName), get_args(ModelName)
DEFAULT_MODEL, MODEL_NAMES = SHIPPED_MODELS[0], ", ".join(map(repr, SHIPPED_MODELS))
# Below this, float32 cannot tell one bandwidth from rounding across the value range.
SMALLEST_HR = 1e-5
USUAL_HS, USUAL_HR, USUAL_MIN_SIZE, LEAST_DIAMETER = 8.0, 0.1, 20, 4
# A model decides the rest itself.
WITH_A_MODEL = (
    *("model", "diameter", "min_size", "max_size", "exclude_border"),
    *("mask", "channel_axis", "spacing", "unit", "bands", "workers", "progress"),
)
CUTS = "n_regions", "level", "markers"
PIXEL_MAPS = "markers", "weights", "scales", "mask"
_RARE = "markers", "n_superpixels", "unit", "exclude_border"  # not in the settings, unless set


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
_PIXEL_MAP = Rule("an array", lambda value: value)  # checked against the image, when that is known


def option(default: Any, rule: Rule, meaning: str = "") -> Any:
    """A field that is checked by its rule. One with a `meaning` has a flag, whose help that is."""
    rule = rule if default is not None else optional(rule)
    return field(default=default, metadata={"rule": rule, "help": meaning})


def flagged(group: type) -> dict[str, Field[Any]]:
    return {each.name: each for each in fields(group) if each.metadata.get("help")}


def check_fields(options: Any) -> None:
    """Bring each field that `option` declared into its plain form, or refuse it by name."""
    for each in fields(options):
        if each.metadata and (value := getattr(options, each.name)) is not each.default:
            object.__setattr__(options, each.name, each.metadata["rule"].check(each.name, value))


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """As the user gave them. `pipeline/resolving.py` makes them fit one image."""

    hs: float | str = option(
        USUAL_HS,
        _HS,
        "Spatial radius in pixels, with a unit as in 5um, or 'auto'. Larger gives smoother "
        "regions. Beside spacing, a number counts in its units.",
    )
    hr: float | Sequence[float] | str = option(
        USUAL_HR,
        _HR,
        "Colour radius as a share of the value range (in Lab, 0.1 is ΔE 10), one per band, or "
        "'auto'. Larger gives fewer regions.",
    )
    kernel: str = option("epanechnikov", KERNEL, "How a neighbour's pull falls with distance.")
    min_size: int | str = option(
        USUAL_MIN_SIZE,
        _MIN_SIZE,
        "Smaller regions join their most similar neighbour; smaller objects go. In pixels, or as "
        "in 20um2 or 5ha. With hs 'auto', it is 'auto' too.",
    )
    max_size: int | str | None = option(
        None, _MAX_SIZE, "No region is larger than this; larger objects go."
    )
    exclude_border: bool = option(False, SWITCH, "Drop whatever touches the image's border.")
    merge: bool = option(
        True, SWITCH, "Fuse neighbours of like colour. --no-merge gives superpixels."
    )
    n_superpixels: int | None = option(
        None, COUNT, "About this many superpixels: chooses hs, and fuses nothing."
    )
    n_regions: int | None = option(None, COUNT, "Merge until this many regions are left.")
    level: float | None = option(
        None, LEVEL, "Merge up to this level: 0 not at all, 0.5 as people outline, 1 everything."
    )
    markers: PixelMap = option(
        None, _PIXEL_MAP, "Scribbles, as numbers or as paint on a transparent layer: a label each."
    )
    criterion: str = option(
        "auto", CRITERION, "What orders further merges: learned or deep (photographs), or contrast."
    )
    model: str | os.PathLike[str] | None = option(
        None, _MODEL, f"Find objects on a background: {MODEL_NAMES}, or a model that train wrote."
    )
    diameter: float | str | None = option(
        None,
        _DIAMETER,
        "For a model: the objects' width, in pixels or with a unit. Estimated by default.",
    )
    exact: bool = option(False, SWITCH, "Iterate every pixel, in float64, to the fixed point.")
    weights: PixelMap = option(None, _PIXEL_MAP, "A positive weight for each pixel.")
    scales: PixelMap = option(None, _PIXEL_MAP, "A positive factor on both radii for each pixel.")
    adaptive: bool = option(
        False,
        SWITCH,
        "Narrow the radii in quiet areas, and widen them in texture. On with hr auto.",
    )
    mask: PixelMap = option(
        None, _PIXEL_MAP, "True (non-zero) where a pixel is to be used, or outlines."
    )
    channel_axis: int | None = option(
        -1, optional(_AXIS), "The axis of the bands; None makes a 3-D array a volume."
    )
    spacing: Any = option(  # one number becomes one for each axis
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
    progress: ProgressCallback | None = option(None, _CALLBACK)

    def __post_init__(self) -> None:
        check_fields(self)
        self.check_given(changed_fields(self))
        if len(cuts := [spelled(name) for name in CUTS if getattr(self, name) is not None]) > 1:
            raise ValueError(f"{cuts[0]} and {cuts[1]} each choose a cut: give only one of them")
        if self.n_superpixels is not None and self.merge:
            raise ValueError(
                f"{spelled('n_superpixels')} fuses nothing: leave out {spelled('merge')}"
            )
        if self.markers is not None:
            check_markers_unlimited(self.max_size)
        if self.adaptive and self.scales is not None:
            raise ValueError(
                f"{spelled('adaptive')} derives the {spelled('scales')} itself: give only one of "
                "them"
            )

    def check_given(self, names: Iterable[str]) -> None:
        """Refuse those of the named options that would have no effect."""
        for name in names:
            if (value := getattr(self, name)) is None or (value is False and name != "merge"):
                continue
            if self.model is not None and name not in WITH_A_MODEL:
                raise ValueError(
                    f"{spelled(name)} has no effect beside {spelled('model')}: give only one"
                )
            if self.model is None and name == "diameter":
                raise ValueError(
                    f"{spelled(name)} needs {spelled('model', DEFAULT_MODEL)}, or a trained one"
                )

    @property
    def wants_cut(self) -> bool:
        return any(getattr(self, name) is not None for name in CUTS)

    @property
    def files(self) -> list[Path]:
        """Those that the per-pixel maps and a trained model are read from."""
        model = None if self.model in SHIPPED_MODELS else self.model
        given = (model, *(getattr(self, name) for name in PIXEL_MAPS))
        return [Path(each) for each in given if isinstance(each, str | os.PathLike)]

    def settings(self) -> dict[str, Any]:
        """The options that decide the labels, as JSON takes them; a per-pixel map shows as True."""
        rare = (*_RARE, "max_size") if self.model else _RARE
        settings = {}
        for name, value in vars(self).items():
            if name in PIXEL_MAPS and value is not None:
                value = True
            used = name in WITH_A_MODEL if self.model else name not in ("model", "diameter")
            if (
                used
                and name not in ("trace", "workers", "progress")
                and (value or name not in rare)
            ):
                settings[name] = list(value) if isinstance(value, tuple) else value
        return settings

    def warn_of_likely_mistakes(self) -> None:
        warn_of_kernel(self.kernel)
        if isinstance(self.hr, str):
            return
        largest = max(map(float, self.hr)) if isinstance(self.hr, Sequence) else self.hr
        if largest > 1:
            given = int(largest) if largest.is_integer() else largest
            opencv, edison = (spelled("hr", float(f"{largest / top:.3g}")) for top in (255, 100))
            warn(
                f"{spelled('hr', given)} exceeds the whole value range, of which it is a share: "
                f"for OpenCV's sr={largest:g} use {opencv}, and for EDISON's range radius use "
                f"{edison}"
            )


def changed_fields(options: Any) -> list[str]:
    """Those that are not at their default."""
    values = ((each, getattr(options, each.name)) for each in fields(options))
    return [f.name for f, v in values if (v is not None if f.default is None else v != f.default)]


def given_options(**given: Any) -> Options:
    """With what they imply. A value that equals the default counts as given, like any other.

    Other keywords are passed over. Editors follow `**given` to the fields of `Options`.
    """
    for name in given.keys() - Options.__annotations__.keys():
        given.pop(name)
    names, model = list(given), given.get("model") is not None
    auto = {
        name for name in ("hs", "hr") if isinstance(given.get(name), str) and given[name] == "auto"
    }
    if model:
        given.setdefault("min_size", "auto")
    elif given.get("n_superpixels") is not None:
        given.setdefault("hs", "auto")
        given.setdefault("merge", False)
    else:
        if "hs" in auto:
            given.setdefault("min_size", "auto")
        if "hr" in auto and given.get("scales") is None:
            given.setdefault("adaptive", True)
        if given.get("unit") is not None or given.get("spacing") is not None:
            given.setdefault("hs", f"{USUAL_HS:g}px")  # a scale does not ask for a radius of 8 mm
    options = Options(**given)
    options.check_given(names)
    check_sizes(options.min_size, options.max_size, objects=model)
    return options


def check_sizes(least: object, most: object, *, objects: bool) -> None:
    """Where both are in pixels. Two small regions must be able to join."""
    factor, times = (1, "") if objects else (2, "twice ")
    if isinstance(least, int) and isinstance(most, int) and most < factor * least:
        raise ValueError(
            f"{spelled('max_size')} ({most}) must be at least {times}{spelled('min_size')} "
            f"({least}): raise the first or lower the second"
        )


def check_markers_unlimited(max_size: object) -> None:
    if max_size:
        raise ValueError(
            f"{spelled('markers')} share out the whole image, whatever {spelled('max_size')} says: "
            "give only one"
        )


def warn_of_kernel(kernel: str) -> None:
    if kernel == "tricube":
        warn("nothing guarantees that tricube converges; triweight is the closest kernel that does")

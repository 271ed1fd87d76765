"""The options as keywords of the public functions, which take them as `**options`.

Only so can they tell `hs=8` from no `hs`: beside `n_superpixels` it is obeyed, and `tune` keeps it.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import wraps
from os import PathLike
from typing import Any, Literal, TypedDict, TypeVar, cast, get_args

from bmsseg.base.options import (
    Auto,
    ColorSpace,
    Criterion,
    KernelName,
    ModelName,
    PixelMap,
    ProgressCallback,
    RangeEnd,
)

Function = TypeVar("Function", bound=Callable[..., Any])


class _SharedKeywords(TypedDict, total=False):
    hs: float | str
    hr: float | Sequence[float] | Auto
    kernel: KernelName
    adaptive: bool
    mask: PixelMap
    channel_axis: int | None
    spacing: float | Sequence[float] | None
    unit: str | None
    bands: Sequence[int | str] | None
    value_range: Sequence[RangeEnd] | Literal["data"] | None
    color_space: ColorSpace
    max_iter: int | None
    workers: int | None
    progress: ProgressCallback | None


class VideoKeywords(_SharedKeywords, total=False):
    min_size: int | str


class FilterKeywords(_SharedKeywords, total=False):
    exact: bool
    weights: PixelMap
    scales: PixelMap


class SegmentKeywords(FilterKeywords, VideoKeywords, total=False):
    max_size: int | str | None
    exclude_border: bool
    merge: bool
    n_superpixels: int | None
    n_regions: int | None
    level: float | None
    markers: PixelMap
    criterion: Criterion
    model: ModelName | str | PathLike[str] | None
    diameter: float | str | None
    trace: bool


def lists_keywords(*groups: type) -> Callable[[Function], Function]:
    """Show the keys of `**options: Unpack[...]` in the signature, and refuse any other keyword.

    Their order and their defaults are those of the fields of the dataclasses `groups`.
    """

    def decorate(function: Function) -> Function:
        signature, name = inspect.signature(function), function.__name__
        *own, options = signature.parameters.values()
        types = get_args(options.annotation)[0].__annotations__
        listed = [
            inspect.Parameter(f.name, options.KEYWORD_ONLY, default=f.default, annotation=kind)
            for group in groups
            for f in fields(group)
            if (kind := types.get(f.name))
        ]
        known = {each.name for each in own + listed}

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if unknown := kwargs.keys() - known:
                raise TypeError(
                    f"{name} takes no {min(unknown)}: help(bmsseg.{name}) lists its options"
                )
            return function(*args, **kwargs)

        cast(Any, call).__signature__ = signature.replace(parameters=[*own, *listed, options])
        return cast(Function, call)

    return decorate

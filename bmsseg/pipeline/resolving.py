"""Make the user's options fit one image, once: masks are loaded, and units become pixels."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bmsseg.base.errors import spelled
from bmsseg.base.options import LEAST_DIAMETER, PIXEL_MAPS, Options, check_sizes
from bmsseg.image.frame import PixelMaps
from bmsseg.image.picture import Picture, as_mask, without_bands
from bmsseg.io.read_options import MAX_PIXELS
from bmsseg.labels.executor import Executor, ThreadExecutor
from bmsseg.labels.method import Parameters
from bmsseg.measure.scale import (
    area_on_the_ground,
    distance_in_pixels,
    size_in_pixels,
    with_given_scale,
)
from bmsseg.pipeline.steps import Steps

if TYPE_CHECKING:
    from bmsseg.io.layers import Layer

Layers = Mapping[str, "Layer"]  # the per-pixel maps as they were loaded, by their options' names


class Resolved(NamedTuple):
    """All that a run needs."""

    executor: Executor  # it holds the image, with its mask, weights and scales
    parameters: Parameters  # for the method
    steps: Steps  # for what follows the labels


def resolve(
    image: Picture | Executor,
    options: Options,
    steps: Steps = Steps(),  # noqa: B008 (it is frozen)
    layers: Layers | None = None,
) -> Resolved:
    """`layers` are those of `loaded_layers`, where several images share them."""
    options.warn_of_likely_mistakes()
    executor, markers = image, None
    if isinstance(executor, Picture):
        layers = loaded_layers(options) if layers is None else layers
        executor = ThreadExecutor.of(executor, options, pixel_maps(layers, executor, options))
        markers = markers_on(layers["markers"], executor) if "markers" in layers else None
    executor.header = with_given_scale(executor.header, options)
    parameters = parameters_of(options, executor)
    steps = replace(
        steps,
        n_regions=options.n_regions,
        level=options.level,
        markers=markers,
        exclude_border=options.exclude_border,
        renumbers=markers is None,
    )
    if options.model:  # it drops small objects itself, unless their own areas count
        steps = with_size_limits(steps, options, executor, None, parameters.max_size)
    return Resolved(executor, parameters, steps)


def parameters_of(options: Options, executor: Executor) -> Parameters:
    header, layout, objects = executor.header, executor.layout, bool(options.model)
    converted: dict[str, Any] = {}
    for name in ("hs", "diameter", "min_size", "max_size"):
        if not isinstance(text := getattr(options, name), str) or text == "auto":
            continue
        if name in ("min_size", "max_size"):
            converted[name] = size_in_pixels(name, text, header, layout, objects=objects)
            continue
        converted[name] = pixels = distance_in_pixels(name, text, header, layout)
        if name == "hs":  # which counts in the units of the layout's spacing
            converted[name] *= min(layout.spacing[-layout.ndim :])
        elif pixels < LEAST_DIAMETER:
            raise ValueError(
                f"{spelled(name, text)} is only {pixels:.2g} pixels, and a model needs "
                f"{LEAST_DIAMETER}: check the unit and the image's scale"
            )
    values = vars(options) | converted
    check_sizes(values["min_size"], values["max_size"], objects=objects)
    return Parameters(
        **{each.name: values[each.name] for each in fields(Parameters) if each.name in values},
        has_weights=options.weights is not None,
        has_scales=options.scales is not None,
        wants_cut=options.wants_cut,
        settings=options.settings() | converted,
    )


def with_size_limits(
    steps: Steps, options: Options, executor: Executor, least: int | None, most: int | None
) -> Steps:
    """These, in pixels; but on a map whose pixels differ in size, the areas that were given."""
    areas = [
        limit if area_on_the_ground(limit, executor.header, executor.layout) else None
        for limit in (options.min_size, options.max_size)
    ]
    return replace(steps, min_size=areas[0] or least, max_size=areas[1] or most)


def loaded_layers(options: Options, max_pixels: int | None = MAX_PIXELS) -> Layers:
    given = {name: value for name in PIXEL_MAPS if (value := getattr(options, name)) is not None}
    if not given:
        return {}
    from bmsseg.io.layers import loaded_layer

    return {name: loaded_layer(name, value, max_pixels) for name, value in given.items()}


def pixel_maps(layers: Layers, image: Picture, options: Options) -> PixelMaps:
    maps = {}
    for name in layers.keys() & PixelMaps._fields:
        layer = _on_the_pixels(name, layers[name], image, options.channel_axis)
        is_picture = isinstance(layer, Picture) and name == "mask"
        maps[name] = as_mask(layer) if is_picture else np.asarray(layer)  # type: ignore[arg-type]
    return PixelMaps(**maps)


def markers_on(layer: "Layer", executor: Executor) -> np.ndarray:
    from bmsseg.image.markers import as_markers

    markers = _on_the_pixels("markers", layer, executor.header, executor.layout.channel_axis)
    return as_markers(markers, executor.layout, executor.header)


def _on_the_pixels(
    name: str, layer: "Layer", image: Picture, channel_axis: int | None
) -> np.ndarray | Picture:
    if isinstance(layer, np.ndarray):
        return layer
    if isinstance(layer, Picture):
        from bmsseg.image.alignment import aligned

        return aligned(layer, image)
    image = without_bands(image, channel_axis)
    drawing, shape, timed = layer.on(image), image.pixels.shape, image.time_axis == 0
    if name != "mask":
        return drawing.labels(shape, timed)[0]
    if not (mask := drawing.mask(shape, timed, tuple(slice(0, n) for n in shape))).any():
        raise drawing.elsewhere()
    return mask

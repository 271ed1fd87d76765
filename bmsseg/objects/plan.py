"""What all blocks and frames must agree on: the stain, and the size of the objects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bmsseg.base.errors import spelled, warn
from bmsseg.base.options import USUAL_MIN_SIZE
from bmsseg.image.bands import listing
from bmsseg.image.frame import Frame, Layout, names_of
from bmsseg.image.picture import Picture, as_frames, stacked
from bmsseg.labels.executor import Executor
from bmsseg.labels.grid import BlockGrid, even_grid, nearest_multiple
from bmsseg.labels.method import LabelledFrame, Parameters, Plan
from bmsseg.objects import stains
from bmsseg.objects.candidates import min_size_for, warn_if_unsure
from bmsseg.objects.classifier import Classifier, volume_classifier
from bmsseg.objects.cleaning import View, as_one_plane, views_of_planes
from bmsseg.objects.exposure import exposure_of_planes, network_input
from bmsseg.objects.haze import clear_views, without_haze
from bmsseg.objects.model import Model, read_model
from bmsseg.objects.percentiles import Percentiles, PercentileSample, percentiles_of, sample_of
from bmsseg.objects.sizing import (
    busiest_plane,
    busiest_windows,
    diameter_taken,
    find_zoom,
    in_focus,
    zoom_and_glow,
    zoom_for,
)
from bmsseg.objects.votes import Scale

_VOTING_COST = 8
_SIDE, _LONGEST_SIDE = 1024, 4096  # of a block, in the network's pixels and in the image's
_VOLUME_SIDES = 96, 256, 256  # of a block, unless its objects are large
# In the network's pixels:
_BETWEEN_EXPOSED = 5  # the planes that set a volume's exposure
_WIDEST_STEP, _LEAST_DEPTH = 12, 10  # between planes, and of them all, for side views
_FEWEST_PLANES = 5
# Of a voxel, against its least side within a plane. Beyond these, units or axes were mixed up.
_MOST_OBLONG, _DEPTHS = 16, (1 / 20, 500)


class AmbiguousError(ValueError):
    """The image does not tell a model what it needs to know, and no option does."""


@dataclass(frozen=True, kw_only=True)
class ObjectPlan(Plan):
    model: Model
    scale: Scale
    classifier: Classifier
    grey: np.ndarray | None  # the weights that make the bands one, if they show one stain
    glows: bool  # it is a volume, whose objects are brighter than their background
    percentiles: Percentiles | None  # for a model that takes one exposure for everything
    min_size: int
    lowers_min_size: bool  # where a frame's objects are small

    def network_input(self, window: Frame) -> tuple[np.ndarray, float]:
        """For each plane; and the share of a volume's haze that was taken from it."""
        pixels, mask, zoom, haze = window.chosen_bands(), window.mask, self.scale.zoom, 0.0
        if self.percentiles:
            if self.scale.side_views:
                pixels, haze = without_haze(
                    pixels, mask, [side * zoom for side in self.scale.sides]
                )
            pairs = zip(pixels, [None] * len(pixels) if mask is None else mask, strict=True)
            return stacked([self.percentiles.network_input(*pair, zoom) for pair in pairs]), haze
        planes = views_of_planes(stains.as_grey(pixels, self.grey), mask)
        views = [view._replace(glows=self.glows).zoomed(zoom) for view in planes]
        depth = zoom * self.scale.sides[0]
        if self.scale.side_views:
            views, haze = clear_views(views, (depth, *self.scale.sides[1:]))
        step = max(round(_BETWEEN_EXPOSED / depth), 1)
        exposure = exposure_of_planes(views[::step] if self.scale.side_views else views)
        return stacked([network_input(view, exposure) for view in views]), haze

    def concluded(self, frames: Sequence[LabelledFrame]) -> dict[str, Any]:
        verdicts, given = [frame.findings for frame in frames], self.settings["diameter"]
        if self.model.classifier.weights:
            warn_if_unsure(verdicts, bool(given))
        least = {verdict.min_size for verdict in verdicts}
        settings = self.settings | {"min_size": least.pop() if len(least) == 1 else "auto"}
        if given or self.model.zoom is not None:
            return settings
        return settings | {"diameter": diameter_taken(verdicts, self.model, self.scale.zoom)}


def make_plan(asked: Parameters, executor: Executor, model: Model | None = None) -> ObjectPlan:
    """`model` stands in for the one that the options name."""
    model, layout = model or read_model(str(asked.model)), executor.layout
    check_spacing(executor.header, layout, asked.spacing)
    names = names_of(executor.header, executor.n_bands)
    settings = asked.settings | {"model_digest": model.digest}
    if asked.bands is None:
        model.check_picked(names)
    glances = executor.survey(_glance)
    sample = stains.pooled(glances)
    if not len(sample):
        warn("every pixel is masked, so there are no objects; in a mask, True means use the pixel")
    grey = stains.grey_weights(sample) if model.grey and len(layout.bands) > 1 else None
    check_bands(model, [names[band] for band in layout.bands] if grey is None else [""])
    if asked.bands is None and asked.model == "nuclei":
        settings |= _nuclear_stain(names, layout.bands, grey is None and stains.several(glances))

    zoom, glows = _first_look(asked, executor, model, grey, glances)
    scale, percentiles = scale_of(layout, zoom), None
    if model.scaling == "percentiles":
        percentiles = percentiles_of(executor.survey(_sample), len(layout.bands))
    return ObjectPlan(
        grid=_voting_grid(layout.shape, scale, math.inf if percentiles else _LONGEST_SIDE),
        values=stains.shown_values(sample, executor.dtype),
        settings=settings,
        cost=_VOTING_COST,
        has_background=True,
        model=model,
        scale=scale,
        classifier=volume_classifier() if scale.side_views else model.classifier,
        grey=grey,
        glows=glows,
        percentiles=percentiles,
        min_size=_min_size(asked, scale),
        lowers_min_size=asked.min_size == "auto" and bool(model.classifier.weights),
    )


def _min_size(asked: Parameters, scale: Scale) -> int:
    if asked.min_size != "auto":
        return asked.min_size
    if not (width := asked.diameter):
        return USUAL_MIN_SIZE
    ball = 2 / 3 * width / scale.sides[0] if len(scale.sides) == 3 else 1  # in discs
    disc = math.pi / 4 * width**2 / math.prod(scale.sides[-2:])
    return min(min_size_for(disc * max(ball, 1)), USUAL_MIN_SIZE)


def _first_look(
    asked: Parameters,
    executor: Executor,
    model: Model,
    grey: np.ndarray | None,
    glances: Sequence[stains.StainSample],
) -> tuple[float, bool]:
    """The zoom, and whether it is a volume of bright objects."""
    given = zoom_for(model, asked.diameter) if asked.diameter else model.zoom
    deep = executor.layout.shape[0] > 1 and model.scaling == "cells"
    if given and not deep:
        return given, False
    windows = busiest_windows(executor.layout.shape, [glance.detail for glance in glances])
    views = in_focus(executor.map_windows(partial(_busiest_plane, grey), windows))
    threads = executor.threads_within(1)
    if deep:
        return zoom_and_glow(views, model, given, threads)
    return find_zoom(views, model, threads), False


def scale_of(layout: Layout, zoom: float) -> Scale:
    if layout.shape[0] == 1:
        return Scale(zoom)
    sides = tuple(side / min(layout.spacing[1:]) for side in layout.spacing)
    planes, step = layout.shape[0], sides[0] * zoom
    enough = planes >= _FEWEST_PLANES and _LEAST_DEPTH / planes <= step <= _WIDEST_STEP
    return Scale(zoom, sides, enough)


def check_spacing(header: Picture, layout: Layout, given: Sequence[float] | None) -> None:
    """A voxel's depth cannot be told from the data: blur along z makes it seem far less."""
    if layout.shape[0] == 1:
        return
    if not (given or len(header.spacing or ()) == 3):
        raise AmbiguousError(
            "a model needs to know how far apart the planes are, and the volume does not say: "
            f"give {spelled('spacing')} Z,Y,X, or if they are a time series, {as_frames('TYX')}"
        )
    depth, *sides = (side / min(layout.spacing[1:]) for side in layout.spacing)
    if max(sides) > _MOST_OBLONG or not _DEPTHS[0] <= depth <= _DEPTHS[1]:
        raise ValueError(
            f"a model cannot use voxels of {depth:.4g} × {sides[0]:.4g} × {sides[1]:.4g} in "
            f"proportion: give {spelled('spacing')} Z,Y,X in that order, and all in one unit"
        )


def check_bands(model: Model, names: Sequence[str]) -> None:
    if not model.takes(len(names)):
        takes = "up to 3" if model.any_stains else "1 or 3" if model.bands == 3 else model.bands
        named = f" ({listing(names)})" if any(names) else ""
        raise ValueError(
            f"the model takes {takes} bands, not {len(names)}{named}: pick those that show the "
            f"objects with the option {spelled('bands')}, or train a model on such images"
        )


def _nuclear_stain(names: Sequence[str], bands: Sequence[int], several: bool) -> dict[str, Any]:
    """Where the user picked no band. It gives the setting for one that was picked by its name."""
    if len(bands) == 1 < len(names) and (name := names[bands[0]]):
        warn(
            f"of the bands ({listing(names)}), {name} is taken for the nuclei; pick another with "
            f"the option {spelled('bands')}"
        )
        return {"bands": [name]}
    if several:
        raise AmbiguousError(
            f"the image shows several stains ({listing([names[band] for band in bands])}): pick "
            f"the one that shows the nuclei with the option {spelled('bands')}"
        )
    return {}


def _voting_grid(shape: tuple[int, ...], scale: Scale, longest: float) -> BlockGrid:
    """The halo is half a large object. In a volume it costs more, and is most of a usual one."""
    zoom = scale.zoom
    if shape[0] > 1:
        halos = [math.ceil(max(16 / zoom, 24) / side) for side in scale.sides]
        pairs = zip(_VOLUME_SIDES, halos, strict=True)
        return even_grid(shape, [nearest_multiple(max(n, 3 * h), 32) for n, h in pairs], halos)
    side = nearest_multiple(min(_SIDE / zoom, longest), 64 if zoom > 2 else 256)
    halo = math.ceil(64 / zoom)
    return even_grid(shape, (1, side, side), (0, halo, halo))


def _glance(window: Frame) -> stains.StainSample:
    plane = as_one_plane(window.chosen_bands(), window.mask)
    return stains.sample_stains(*plane, math.prod(window.layout.shape))


def _sample(window: Frame) -> PercentileSample | None:
    plane = as_one_plane(window.chosen_bands(), window.mask)
    return sample_of(*plane, math.prod(window.layout.shape))


def _busiest_plane(grey: np.ndarray | None, window: Frame) -> tuple[float, View]:
    return busiest_plane(stains.as_grey(window.chosen_bands(), grey), window.mask)

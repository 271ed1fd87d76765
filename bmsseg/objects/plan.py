"""What all blocks and frames must agree on: the stain, and the size of the objects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.blocks.executor import Executor
from bmsseg.blocks.grid import BlockGrid, even_grid, nearest_multiple
from bmsseg.inputs.bands import listing
from bmsseg.inputs.frame import Frame, names_of
from bmsseg.method import LabelledFrame, Plan
from bmsseg.objects import stains
from bmsseg.objects.cleaning import View, view_of
from bmsseg.objects.doubts import warn_if_unsure
from bmsseg.objects.exposure import network_input
from bmsseg.objects.model import Model, read_model
from bmsseg.objects.percentiles import Percentiles, Sample, percentiles_of, sample_of
from bmsseg.objects.sizing import busiest_windows, diameter_taken, find_zoom, zoom_for
from bmsseg.options import USUAL_MIN_SIZE, Options

_VOTING_COST = 8
_SIDE, _LONGEST_SIDE = 1024, 4096  # of a block, in the network's pixels and in the image's


@dataclass(frozen=True, kw_only=True)
class ObjectPlan(Plan):
    model: Model
    zoom: float  # by which the network sees the image enlarged
    grey: np.ndarray | None  # the weights that make the bands one, if they show one stain
    percentiles: Percentiles | None  # for a model that takes one exposure for everything
    min_size: int

    def network_input(self, pixels: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
        if self.percentiles:
            return self.percentiles.network_input(pixels, mask, self.zoom)
        return network_input(view_of(stains.as_grey(pixels, self.grey), mask).zoomed(self.zoom))

    def concluded(self, frames: Sequence[LabelledFrame]) -> dict[str, Any]:
        verdicts, given = [frame.findings for frame in frames], self.settings["diameter"]
        if self.model.judge.weights:
            warn_if_unsure(verdicts, bool(given))
        if given or self.model.zoom is not None:
            return self.settings
        return self.settings | {"diameter": diameter_taken(verdicts, self.model, self.zoom)}


def make_plan(options: Options, executor: Executor, model: Model | None = None) -> ObjectPlan:
    """`model` stands in for the one that the options name."""
    model, layout = model or read_model(str(options.model)), executor.layout
    check_flat(layout.ndim)
    names = names_of(executor.header, executor.n_bands)
    settings = options.settings() | {"model_digest": model.digest}
    if options.bands is None:
        model.check_picked(names)
    glances = executor.survey(_glance)
    sample = stains.pooled(glances)
    if not len(sample):
        warn("every pixel is masked, so there are no objects; in a mask, True means use the pixel")
    grey = stains.grey_weights(sample) if model.grey and len(layout.bands) > 1 else None
    check_bands(model, [names[band] for band in layout.bands] if grey is None else [""])
    if options.bands is None and options.model == "nuclei":
        settings |= _tell_of_stains(names, layout.bands, grey is None and stains.glows(sample))

    if options.diameter:
        zoom = zoom_for(model, options.diameter)
    elif model.zoom is not None:
        zoom = model.zoom
    else:
        windows = busiest_windows(layout.shape, [glance.detail for glance in glances])
        views = executor.map_windows(partial(_view, grey), windows)
        zoom = find_zoom(views, model, executor.threads_within(1))
    percentiles = None
    if model.scaling == "percentiles":
        percentiles = percentiles_of(executor.survey(_sample), len(layout.bands))
    return ObjectPlan(
        grid=_voting_grid(layout.shape, zoom, math.inf if percentiles else _LONGEST_SIDE),
        values=stains.shown_values(sample, executor.dtype),
        settings=settings,
        cost=_VOTING_COST,
        has_background=True,
        model=model,
        zoom=zoom,
        grey=grey,
        percentiles=percentiles,
        min_size=USUAL_MIN_SIZE if options.min_size == "auto" else options.min_size,
    )


def check_flat(ndim: int) -> None:
    if ndim != 2:
        raise ValueError(
            "a model takes 2-D images, and this is a volume: project it, or have its planes "
            "taken one by one, as frames, with --axes TYX (axes in read_image)"
        )


def check_bands(model: Model, names: Sequence[str]) -> None:
    if len(names) != model.bands and (len(names), model.bands) != (1, 3):
        takes = "1 or 3" if model.bands == 3 else model.bands
        named = f" ({listing(names)})" if any(names) else ""
        raise ValueError(
            f"the model takes {takes} bands, not {len(names)}{named}: pick those that show the "
            "objects with bands (--bands), or train a model on such images"
        )


def _tell_of_stains(names: Sequence[str], bands: Sequence[int], several: bool) -> dict[str, Any]:
    """Where the user picked no band. It gives the setting for one that was picked by its name."""
    if len(bands) == 1 < len(names) and (name := names[bands[0]]):
        warn(
            f"of the bands ({listing(names)}), {name} is taken for the nuclei; pick another with "
            "bands (--bands)"
        )
        return {"bands": [name]}
    if len(bands) > 1 and several:
        warn(
            f"the image shows several stains ({listing([names[band] for band in bands])}), so the "
            "count may be wrong: pick the one that shows the nuclei with bands (--bands)"
        )
    return {}


def _voting_grid(shape: tuple[int, ...], zoom: float, longest: float) -> BlockGrid:
    """For a network that sees the image enlarged by `zoom`. The halo is half a large object."""
    side = nearest_multiple(min(_SIDE / zoom, longest), 64 if zoom > 2 else 256)
    halo = math.ceil(64 / zoom)
    return even_grid(shape, (1, side, side), (0, halo, halo))


def plane_of(window: Frame) -> tuple[np.ndarray, np.ndarray | None]:
    return window.chosen_bands()[0], None if window.mask is None else window.mask[0]


def _glance(window: Frame) -> stains.Glance:
    return stains.glance_at(*plane_of(window), math.prod(window.layout.shape))


def _sample(window: Frame) -> Sample | None:
    return sample_of(*plane_of(window), math.prod(window.layout.shape))


def _view(grey: np.ndarray | None, window: Frame) -> View:
    pixels, mask = plane_of(window)
    return view_of(stains.as_grey(pixels, grey), mask)

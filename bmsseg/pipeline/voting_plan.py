"""Settle what all blocks of an image must agree on, where a model finds its objects."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.base.lattice import voting_lattice
from bmsseg.features.stack import Layout, Stack
from bmsseg.features.value_range import Surveyor, ValueRange
from bmsseg.networks.levels import Sample, levels_of, sample_of
from bmsseg.networks.model import Model
from bmsseg.networks.votes import Voter
from bmsseg.options import Options
from bmsseg.pipeline.plan import Plan


def plan_for_model(
    model: Model, layout: Layout, dtype: np.dtype, options: Options, survey: Surveyor
) -> Plan:
    bands = len(layout.bands)
    if options.bands is None:
        _check_picked(model.picked, bands)
    check_suits(model, layout)
    samples = survey(partial(_sample, math.prod(layout.shape)))
    if not any(samples):
        warn("every pixel is masked, so there are no objects; in a mask, True means use the pixel")
    levels = levels_of(samples, bands)
    zoom = model.diameter / options.diameter if options.diameter else model.zoom
    # Only the overlay takes this. It keeps true colours, and stretches anything else.
    shown = ValueRange(tuple(levels.low), tuple(levels.low + levels.span), "bands")
    if dtype == np.uint8 and bands == 3:
        shown = ValueRange((0,) * 3, (255,) * 3, "bands")
    return Plan(
        layout=layout,
        values=shown,
        hs=0.0,
        hr=0.0,
        radii=(),
        lattice=voting_lattice(layout.shape, zoom),
        criterion="none",
        options=replace(options, mask=None, progress=None),
        settings=options.settings() | {"model_digest": model.digest},
        voter=Voter(model, levels, zoom),
    )


def _check_picked(picked: tuple[int, ...], bands: int) -> None:
    if picked and max(picked) <= bands and picked != tuple(range(1, bands + 1)):
        raise ValueError(
            f"the model was fitted with bands={picked}: give that again, "
            "or the bands that stand for those in this image"
        )


def check_suits(model: Model, layout: Layout) -> None:
    if layout.ndim != 2:
        raise ValueError(
            "a model takes 2-D images, and this is a volume: project it, or have its planes taken "
            "one by one, as frames, with --axes TYX (axes in read_image)"
        )
    takes = (1, 3) if model.bands == 3 else (model.bands,)
    if len(layout.bands) not in takes:
        raise ValueError(
            f"the model takes {' or '.join(map(str, takes))} bands, not {len(layout.bands)}: pick "
            "those that show the objects with bands (--bands), or train a model on such images"
        )


def _sample(total: int, window: Stack) -> Sample | None:
    mask = None if window.mask is None else window.mask[0]
    return sample_of(window.chosen_bands()[0], mask, total)

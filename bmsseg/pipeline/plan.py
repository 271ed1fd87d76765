"""Settle everything that all blocks of an image must agree on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bmsseg.base.lattice import Lattice, lattice_for, survey_lattice, whole
from bmsseg.base.threads import in_threads
from bmsseg.core.kernels import KERNELS
from bmsseg.features.density import LARGEST_SCALE
from bmsseg.features.stack import Layout, Stack
from bmsseg.features.superpixels import for_superpixels
from bmsseg.features.value_range import Surveyor, ValueRange, choose_range
from bmsseg.options import FITTED_CRITERIA, PIXEL_MAPS, Options

if TYPE_CHECKING:
    from bmsseg.networks.votes import Voter

# In pixels. Beyond these a radius acts as zero or as infinity, and only strains the arithmetic.
_RADII = 0.01, 1e9
_MOST_EXACT_COORDINATES = 150_000_000  # about 8 GB


class Plan(NamedTuple):
    layout: Layout
    values: ValueRange
    hs: float
    hr: float | tuple[float, ...]
    radii: tuple[float, ...]  # hs in pixels, along each spatial axis
    lattice: Lattice
    criterion: str  # never "auto"
    options: Options  # without its arrays and callback, so that a plan is light to send
    settings: dict[str, Any]  # the options as they were resolved, as JSON takes them
    voter: "Voter | None" = None  # with a model, which has no use for the radii or the criterion


def make_plan(layout: Layout, dtype: np.dtype, options: Options, survey: Surveyor) -> Plan:
    if options.model is not None:
        from bmsseg.io.models import read_model
        from bmsseg.pipeline.voting_plan import plan_for_model

        return plan_for_model(read_model(str(options.model)), layout, dtype, options, survey)
    values = choose_range(dtype, len(layout.bands), options, survey)
    if options.n_superpixels is not None:
        options = for_superpixels(options, layout, survey, KERNELS[options.kernel].fast_reach)
    hs, hr = _bandwidths(layout, values, options, survey)
    radii = tuple(float(np.clip(hs / side, *_RADII)) for side in layout.spacing[-layout.ndim :])
    reach = KERNELS[options.kernel].fast_reach * _largest_scale(options, survey)
    if options.exact:
        _check_exact_fits(layout)
        lattice = whole(layout.shape)
    else:
        reaches = [reach * radius for radius in (1, *radii)[-3:]]
        lattice = lattice_for(layout.shape, reaches, len(layout.bands))
    criterion = _criterion(layout, values, options.criterion)
    ends = [list(end) if len(set(end)) > 1 else end[0] for end in (values.low, values.high)]
    settings = options.settings() | {
        "hs": hs,
        "hr": list(hr) if isinstance(hr, tuple) else hr,
        "value_range": ends,
        "color_space": values.color_space,
        "criterion": criterion,
    }
    if set(layout.spacing) != {1}:
        settings["spacing"] = list(layout.spacing[-layout.ndim :])
    heavy: dict[str, Any] = dict.fromkeys([*PIXEL_MAPS, "progress"])
    light = replace(options, **heavy)
    return Plan(layout, values, hs, hr, radii, lattice, criterion, light, settings)


def surveyor(frames: Sequence[Stack], workers: int | None) -> Surveyor:
    """Survey frames that are in memory."""

    def survey(measure: Callable[[Stack], Any]) -> list[Any]:
        blocks = survey_lattice(frames[0].layout.shape).blocks()
        windows = [frame.window(block.core) for frame in frames for block in blocks]
        return list(in_threads(measure, windows, workers))

    return survey


def _bandwidths(
    layout: Layout, values: ValueRange, options: Options, survey: Surveyor
) -> tuple[float, Any]:
    hs, hr = options.hs, options.hr
    if "auto" in (hs, hr):
        from bmsseg.features.bandwidths import choose_bandwidths

        suggested = choose_bandwidths(layout, values, survey)
        hs, hr = suggested[0] if hs == "auto" else hs, suggested[1] if hr == "auto" else hr
    if isinstance(hr, tuple) and len(hr) != len(layout.bands):
        raise ValueError(
            f"hr must be one number, or one for each of the {len(layout.bands)} bands in use, "
            f"not {len(hr)} numbers"
        )
    return float(hs), hr


def _check_exact_fits(layout: Layout) -> None:
    most = _MOST_EXACT_COORDINATES // (layout.ndim + len(layout.bands))
    if math.prod(layout.shape) > most:
        raise ValueError(
            f"exact holds every pixel at once, and takes at most {most:,} of this image's: "
            "leave out exact, or segment a crop"
        )


def _largest_scale(options: Options, survey: Surveyor) -> float:
    if options.scales is None:
        return LARGEST_SCALE if options.adaptive else 1.0
    return float(max(survey(lambda stack: np.max(stack.scales))))  # type: ignore[arg-type]


def _criterion(layout: Layout, values: ValueRange, asked: str) -> str:
    photograph = layout.ndim == 2 and values.color_space == "lab"
    if asked in FITTED_CRITERIA and (layout.ndim != 2 or len(layout.bands) not in (1, 3)):
        raise ValueError(
            f"criterion {asked!r} is for 2-D images of one or three bands: use 'contrast', or "
            "pick bands with bands (--bands)"
        )
    return asked if asked != "auto" else "learned" if photograph else "contrast"

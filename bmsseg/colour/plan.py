"""What all blocks and frames must agree on, in the colour method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsseg.base.errors import spelled
from bmsseg.base.options import FITTED_CRITERIA, USUAL_MIN_SIZE
from bmsseg.colour.bandwidths import (
    LARGEST_SCALE,
    adaptive_scales,
    choose_hr,
    choose_hs,
    choose_min_size,
    enlargement_of,
    for_superpixels,
)
from bmsseg.colour.coordinates import colours_of
from bmsseg.image.frame import Frame, Layout
from bmsseg.image.sampling import Surveyor
from bmsseg.image.value_range import ValueRange, choose_range
from bmsseg.labels.executor import Executor
from bmsseg.labels.grid import BlockGrid, even_grid, nearest_multiple, one_block
from bmsseg.labels.method import Parameters, Plan
from bmsseg.meanshift.kernels import KERNELS

CLUSTERING_COST, CLEANING_COST = 4, 2
# In pixels. Beyond these a radius acts as zero or as infinity, and only strains the arithmetic.
_LEAST_RADIUS, _MOST_RADIUS = 0.01, 1e9
_MOST_EXACT_COORDINATES = 150_000_000  # about 8 GB
_MOST_IN_ONE_BLOCK = 400 * 400  # pixels, whatever the radii: seams would cost a third more
# Threads wait less for each other on larger blocks, which suit an image with many and light ones.
_ENOUGH_BLOCKS, _FEW_BANDS = 12, 4
# Less would gain little, and leave a copy too large to hold in a tiled run. With more, the stairs
# of the enlarged boundaries would be too long to smooth away.
_LEAST_SHRINKING, _MOST_SHRINKING = 4, 8
_LEAST_SHRUNKEN_HS = 8


@dataclass(frozen=True, kw_only=True)
class ColourPlan(Plan):
    layout: Layout
    hr: float | tuple[float, ...]
    radii: tuple[float, ...]  # hs in pixels, along each spatial axis
    criterion: str  # never "auto"
    shrinking: int = 1  # how many times smaller a copy is clustered, along each axis
    fixed_hr: float | None = None  # where hr was chosen for adaptive bandwidths: the one without
    may_be_blank: bool = False  # as a video is where it fades in
    min_size: int
    parameters: Parameters

    def colours_of(self, window: Frame) -> np.ndarray:
        """In units of hr."""
        dtype = np.float64 if self.parameters.exact else np.float32
        return colours_of(window, self.values, self.hr, dtype)

    def scales_of(self, colours: np.ndarray, given: np.ndarray | None = None) -> np.ndarray | None:
        """Each pixel's factor on the bandwidths."""
        return adaptive_scales(colours, self.radii) if self.parameters.adaptive else given


def make_plan(asked: Parameters, executor: Executor) -> ColourPlan:
    layout, survey = executor.layout, executor.survey
    values, ends = choose_range(
        executor.header, layout, executor.n_bands, survey, asked.value_range, asked.color_space
    )
    hs, min_size, reach = asked.hs, asked.min_size, KERNELS[asked.kernel].fast_reach
    automatic = "auto" in (hs, asked.hr, min_size)
    enlargement = enlargement_of(layout, values, survey) if automatic else None
    if min_size == "auto":
        min_size = choose_min_size(enlargement, asked.max_size)
    if asked.n_superpixels:
        hs, min_size = for_superpixels(asked.n_superpixels, hs, min_size, executor, reach)
    hs = float(choose_hs(layout, enlargement) if hs == "auto" else hs)
    hr, fixed_hr = _colour_radii(layout, values, enlargement, asked, survey)
    sides = layout.spacing[-layout.ndim :]
    radii = tuple(min(max(round(hs / side, 12), _LEAST_RADIUS), _MOST_RADIUS) for side in sides)
    reach *= _largest_scale(asked, survey)
    if asked.exact:
        _check_exact_fits(layout)
        grid = one_block(layout.shape)
    else:
        reaches = [reach * radius for radius in (1, *radii)[-3:]]
        grid = colour_grid(layout.shape, reaches, len(layout.bands))
    criterion = _criterion(layout, values, asked.criterion)
    if criterion == "learned" and asked.wants_cut and not executor.in_memory:
        raise ValueError(  # so that a tiled run never differs in silence from one in memory
            "for this image the criterion would be the learned one, which is not offered in tiles: "
            f"set {spelled('criterion', 'contrast')}"
        )
    settings = asked.settings | {
        "hs": hs,
        "hr": list(hr) if isinstance(hr, tuple) else hr,
        "min_size": min_size,
        "value_range": ends,
        "color_space": values.color_space,
        "criterion": criterion,
    }
    if set(layout.spacing) != {1}:
        settings["spacing"] = list(sides)
    return ColourPlan(
        grid=grid,
        values=values,
        settings=settings,
        cost=0 if asked.exact else CLUSTERING_COST + CLEANING_COST,
        layout=layout,
        hr=hr,
        radii=radii,
        criterion=criterion,
        shrinking=_shrinking(asked, min_size, radii),
        fixed_hr=fixed_hr,
        min_size=min_size,
        parameters=asked,
    )


def colour_grid(shape: Sequence[int], radii: Sequence[float], n_bands: int) -> BlockGrid:
    """The fast path's blocks, for a kernel that reaches `radii` pixels along the axes.

    A cut edge changes few clusters beyond four radii. Sides weigh the halo's cost against the
    cache and the memory that a block takes.
    """
    if math.prod(shape) <= _MOST_IN_ONE_BLOCK:
        return one_block(shape)
    thick = sum(length > 4 * radius for length, radius in zip(shape, radii, strict=True)) == 3
    if thick:  # a halo costs by the cube here
        sides = [nearest_multiple(min(16 * r, max(192, 8 * r)), 64) for r in radii]
    else:
        sides = [nearest_multiple(min(64 * r, max(1024, 16 * r)), 256) for r in radii]
        doubled = [max(side, min(2 * side, 1024)) for side in sides]
        count = math.prod(-(-length // side) for length, side in zip(shape, doubled, strict=True))
        if count >= _ENOUGH_BLOCKS and n_bands <= _FEW_BANDS:
            sides = doubled
    halo = [math.ceil(max(2.5 * radius, 4) if thick else max(4 * radius, 16)) for radius in radii]
    return even_grid(shape, sides, halo)


def _shrinking(asked: Parameters, min_size: int, radii: Sequence[float]) -> int:
    """Only where a copy still has the usual hs and min_size, and no option counts single pixels."""
    by_pixels = asked.has_weights or asked.has_scales or asked.max_size or asked.n_superpixels
    if len(radii) != 2 or not asked.merge or asked.exact or by_pixels:
        return 1
    most = int(min(min(radii) / _LEAST_SHRUNKEN_HS, math.sqrt(min_size / USUAL_MIN_SIZE)))
    if most < _LEAST_SHRINKING:
        return 1
    return min(max(most // 2, _LEAST_SHRINKING), _MOST_SHRINKING)  # half keeps thinner lines


def _colour_radii(
    layout: Layout,
    values: ValueRange,
    enlargement: float | None,
    asked: Parameters,
    survey: Surveyor,
) -> tuple[float | tuple[float, ...], float | None]:
    """A plan's `hr` and `fixed_hr`."""
    if (hr := asked.hr) == "auto":
        fixed, narrow = choose_hr(layout, values, enlargement, survey)
        return (narrow, fixed) if asked.adaptive else (fixed, None)
    if isinstance(hr, tuple) and len(hr) != len(layout.bands):
        raise ValueError(
            f"{spelled('hr')} must be one number, or one for each of the {len(layout.bands)} bands "
            f"in use, not {len(hr)} numbers"
        )
    return hr, None


def _check_exact_fits(layout: Layout) -> None:
    most = _MOST_EXACT_COORDINATES // (layout.ndim + len(layout.bands))
    if math.prod(layout.shape) > most:
        raise ValueError(
            f"{spelled('exact')} holds every pixel at once, and takes at most {most:,} of this "
            f"image's: leave out {spelled('exact')}, or segment a crop"
        )


def _largest_scale(asked: Parameters, survey: Surveyor) -> float:
    if not asked.has_scales:
        return LARGEST_SCALE if asked.adaptive else 1.0
    return float(max(survey(lambda frame: np.max(frame.scales))))  # type: ignore[arg-type]


def _criterion(layout: Layout, values: ValueRange, asked: str) -> str:
    photograph = layout.ndim == 2 and values.color_space == "lab"
    if asked in FITTED_CRITERIA and (layout.ndim != 2 or len(layout.bands) not in (1, 3)):
        raise ValueError(
            f"{spelled('criterion', asked)} is for 2-D images of one or three bands: use "
            f"'contrast', or pick some with the option {spelled('bands')}"
        )
    return asked if asked != "auto" else "learned" if photograph else "contrast"

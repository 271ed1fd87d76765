"""Posters and cut-outs of a result, and the values between which pictures show an image."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from bmsseg.base.errors import spelled, warn
from bmsseg.base.options import USUAL_HS, USUAL_MIN_SIZE, Options
from bmsseg.colour.coordinates import colours_of
from bmsseg.image.frame import Frame
from bmsseg.image.value_range import ValueRange, choose_range
from bmsseg.labels.blocks import running_on
from bmsseg.labels.executor import Executor
from bmsseg.labels.grid import survey_grid
from bmsseg.measure.totals import Totals, add_up
from bmsseg.pipeline.resolving import parameters_of
from bmsseg.pipeline.result import Result
from bmsseg.render.mean import cast_like, mean_palette, screen_colours, with_nodata
from bmsseg.render.overlay import shown_colours
from bmsseg.render.poster import class_means, palette_classes

if TYPE_CHECKING:
    from bmsseg.vector.edges import Scene

# Those nearest to 0.5 come first, and so win a tie.
_LEVELS = sorted((step / 20 for step in range(4, 20)), key=lambda level: abs(level - 0.5))
_MIDDLE_WEIGHT = 0.8  # under 1, so that a small subject is better than half of the picture


def shown_values(executor: Executor, bands: tuple[int, ...]) -> ValueRange:
    """Black and white for these bands, as in a model's overlay."""
    from bmsseg.objects import stains

    return stains.shown_values(
        stains.pooled(executor.survey(partial(_glance, bands))), executor.dtype
    )


def shown_scene(executor: Executor) -> ValueRange:
    """The same for an image under given labels. On a map, clouds must not darken the land."""
    if not executor.header.geotags or executor.dtype == np.uint8:
        return shown_values(executor, executor.layout.bands)

    def survey(measure: Callable[[Frame], Any]) -> list[Any]:
        return executor.survey(lambda window: measure(window.without_gaps()))

    return choose_range(executor.header, executor.layout, executor.n_bands, survey, "data")[0]


def _glance(bands: tuple[int, ...], window: Frame) -> Any:
    from bmsseg.objects.stains import sample_stains

    window = window.without_gaps()
    rows = window.pixels.reshape(-1, *window.pixels.shape[2:])[..., list(bands)]
    mask = None if window.mask is None else window.mask.reshape(rows.shape[:2])
    return sample_stains(rows, mask, prod(window.layout.shape))


def poster(result: Result, n_colours: int) -> Result:
    """A label for each colour of one palette, which all frames share."""
    if not result.n_regions:
        return result
    result = _with_small_parts(result)
    totals = _own_totals(result) or result.totals()
    means = np.concatenate([frame.means()[1:] for frame in totals])
    areas = np.concatenate([frame.areas[1:] for frame in totals])
    colours = colours_of(Frame(result.layout, means[None, None]), result.values, dtype=np.float64)
    classes = palette_classes(colours[:, 0, 0].T, areas, n_colours)
    known = ~np.isnan(means)
    with np.errstate(invalid="ignore", over="ignore"):  # a band not in use can hold anything
        sums, shares = (
            class_means(part, areas, classes) for part in (np.where(known, means, 0), known)
        )
        palette = cast_like(with_nodata(sums / shares, result.header.nodata), result.executor.dtype)
    palette, alike = np.unique(palette, axis=0, return_inverse=True)  # rounding may join some
    tables = np.split(alike.ravel()[classes] + 1, result.first_rows[1:])
    frames = [
        frame._replace(labels=frame.labels.relabelled(np.append(0, table).astype(np.int32)))
        for frame, table in zip(result.frames, tables, strict=True)
    ]
    return replace(
        result,
        frames=frames,
        numbers=[np.arange(frame.labels.n_labels + 1, dtype=np.int32) for frame in frames],
        connected=False,
        shared_palette=np.vstack([np.zeros_like(palette[:1]), palette]),
    )


def _with_small_parts(result: Result) -> Result:
    """A drawing is labelled again, since the usual min_size takes the dots off its letters."""
    from bmsseg.colour.drawings import kind_of_drawing, labels_by_colour
    from bmsseg.colour.method import run
    from bmsseg.colour.plan import make_plan

    used, executor = result.settings, result.executor
    chosen = result.is_cut or used.get("n_superpixels") or used.get("max_size")
    plain = result.frames[0].tree and used.get("merge") and not chosen and result.layout.ndim == 2
    if not (plain and used["min_size"] in (1, USUAL_MIN_SIZE) and used["color_space"] == "lab"):
        return result
    kind = kind_of_drawing(result.values, executor.survey)
    if kind == "hard":  # cleaning would take a line of shading for a blurred edge
        frames = [
            frame._replace(labels=labels_by_colour(executor, index, frame.labels.grid))
            for index, frame in enumerate(result.frames)
        ]
    elif kind == "soft":
        same = {name: used[name] for name in ("hr", "value_range", "color_space")}
        options = Options(hs=USUAL_HS * min(result.layout.spacing[1:]), min_size=1, **same)
        plan = make_plan(parameters_of(options, executor), executor)
        frames = [run(plan, executor, index) for index in range(executor.n_frames)]
    else:
        return result
    return replace(result, frames=frames, numbers=running_on([f.labels.n_labels for f in frames]))


def is_pixel_art(result: Result) -> bool:
    """Whether it is a poster whose steps are meant, unlike those of a scan in black and white."""
    from bmsseg.colour.drawings import kind_of_drawing
    from bmsseg.labels.pieces import find_pieces, find_runs

    if result.shared_palette is None or result.n_regions < 3:
        return False
    areas = find_pieces(find_runs(result.frames[0].labels.array())).areas[1:]
    small = areas.min() < USUAL_MIN_SIZE
    return small and kind_of_drawing(result.values, result.executor.survey) == "hard"


def soft_plane(result: Result) -> Frame | None:
    """The image, if it is one plane in memory with partly transparent pixels."""
    whole = result.executor.in_memory and len(result.shape) == 2
    return frame if whole and (frame := result.executor.whole(0)).opacity is not None else None


def _own_totals(result: Result) -> list[Totals] | None:
    """Of such a plane's own colours, without the white that shines through."""
    if (frame := soft_plane(result)) is None:
        return None
    from bmsseg.render.transparency import unblended

    return [add_up(unblended(frame).pixels, result.frames[0].labels.array(), result.n_regions)]


def in_own_colours(result: Result) -> Result:
    """For a picture that keeps the transparency. A poster has them already."""
    if result.shared_palette is not None or not (totals := _own_totals(result)):
        return result
    return replace(result, shared_palette=mean_palette(totals[0], result.executor.dtype))


def shown_palette(result: Result) -> np.ndarray:
    """Held within the value range, so that a cloud's many regions do not darken the land."""
    layout, (low, high, _) = result.layout, result.values
    palette = np.fmin(np.fmax(result.palette()[:, list(layout.bands)], low), high)
    return palette[:, list(layout.shown)] if layout.shown else palette


def flat_shapes(result: Result) -> tuple["Scene", np.ndarray, np.ndarray]:
    """For an SVG: the parts of regions that have one opacity, with their labels and their RGBA."""
    from bmsseg.render.transparency import flattened, opacity_of
    from bmsseg.vector.edges import scene_of

    result = in_own_colours(result)
    colours = screen_colours(shown_palette(result), result.palette())
    frame, labels = result.executor.whole(0), result.frames[0].labels.array()[0]
    regions, opacities = np.arange(len(colours)), np.full(len(colours), 255)
    if frame.opacity is not None:
        opacity = flattened(opacity_of(frame)[0]) * (labels > 0)
        keys = (labels * np.int64(256) + (255 - opacity)) * (opacity > 0)
        shapes = np.union1d(0, keys)
        labels = shapes.searchsorted(keys).astype(np.int32)
        regions, opacities = shapes // 256, 255 - shapes % 256
    rgba = np.c_[colours[regions], opacities].astype(np.uint8)
    return scene_of(frame, labels), result.numbers[0][regions], rgba


def has_soft_alpha(executor: Executor) -> bool:
    """Whether some pixel is partly transparent. In tiles, this may read the image."""
    frames = range(executor.n_frames)
    if executor.in_memory:
        return any(_is_soft(executor.whole(index)) for index in frames)
    if executor.header.geotags or executor.dtype.kind != "u" or executor.n_bands not in (1, 3):
        return False
    blocks = survey_grid(executor.layout.shape).blocks()
    return any(executor.map_windows(_is_soft, [(at, b.core) for at in frames for b in blocks]))


def _is_soft(window: Frame) -> bool:
    return window.opacity is not None


def cutout(result: Result) -> np.ndarray:
    """The picture without its background, as uint8 RGBA."""
    from bmsseg.render.matting import matted
    from bmsseg.render.transparency import off_white

    if len(result.shape) > 2:
        raise ValueError(
            "a cut-out is of one 2-D image, but this is a volume or a time series: segment one "
            "plane or frame"
        )
    frame, labels = result.executor.whole(0), result.frames[0].labels.array()[0]
    background = 0
    if not result.has_background:
        border = _on_border(labels, result.n_regions)
        if not result.is_cut and result.frames[0].tree and border.argmax():
            table = _sensible_cut(result, labels, border)
            labels, border = table[labels], np.bincount(table, border)
        background = int(border.argmax())
    subject = (labels != background) & (labels != 0)
    if not subject.any():
        warn("the cut-out is empty, as all is background: ask for more regions, or give markers")
    own_colours = frame.pixels.dtype == np.uint8 and frame.pixels.shape[-1] == 3
    picture = frame.pixels if own_colours else shown_colours(frame, result.values)
    used = np.ones_like(subject) if frame.mask is None else frame.mask[0]
    rgba = matted(picture[0], subject, used)
    if frame.opacity is not None:  # give the input's own soft edge back
        soft = subject & (frame.opacity[0] < 255)
        opacity, shown = frame.opacity[0][soft], rgba[soft]
        alpha = shown[:, 3] * (opacity / 255)
        rgba[soft] = np.rint(np.c_[off_white(shown[:, :3], opacity, 255), alpha])
    return rgba


def _on_border(labels: np.ndarray, count: int) -> np.ndarray:
    """How many of each label's pixels lie on the image's border."""
    return np.bincount(
        np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]], minlength=count + 1
    )


def _sensible_cut(result: Result, labels: np.ndarray, border: np.ndarray) -> np.ndarray:
    """The table of the cut whose background holds most of the border, and least of the middle."""
    rows, columns = (slice(side // 4, side - side // 4) for side in labels.shape)
    middle = np.bincount(labels[rows, columns].ravel(), minlength=len(border))

    def merit(table: np.ndarray) -> float:
        background = table == np.bincount(table, border).argmax()
        shares = border[background].sum() / border.sum(), middle[background].sum() / middle.sum()
        return shares[0] - _MIDDLE_WEIGHT * shares[1]

    cuts = ((level, result.tree().hierarchy.cut(None, level)) for level in [*_LEVELS, 0])
    level, table = max(cuts, key=lambda cut: (cut[1].max() > 1, round(merit(cut[1]), 2)))
    warn(
        f"no cut was given, so the cut-out takes {spelled('level', level)}; to choose "
        "yourself, give a cut or markers"
    )
    return table

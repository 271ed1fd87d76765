"""Posters and cut-outs of a result, and the values between which pictures show an image."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from bmsseg.base.errors import warn
from bmsseg.blocks.executor import Executor
from bmsseg.colour.coordinates import colours_of
from bmsseg.inputs.frame import Frame
from bmsseg.inputs.value_range import ValueRange, choose_range
from bmsseg.options import CUTS, Options
from bmsseg.pipeline.result import Result
from bmsseg.render.mean import cast_like, with_nodata
from bmsseg.render.overlay import shown_colours
from bmsseg.render.poster import class_means, palette_classes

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

    options = Options(value_range="data")
    return choose_range(executor.header, executor.layout, executor.n_bands, options, survey)[0]


def _glance(bands: tuple[int, ...], window: Frame) -> Any:
    from bmsseg.objects.stains import glance_at

    window = window.without_gaps()
    rows = window.pixels.reshape(-1, *window.pixels.shape[2:])[..., list(bands)]
    mask = None if window.mask is None else window.mask.reshape(rows.shape[:2])
    return glance_at(rows, mask, prod(window.layout.shape))


def poster(result: Result, n_colours: int) -> Result:
    """A label for each colour of one palette, which all frames share."""
    if not result.n_regions:
        return result
    totals = result.totals()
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


def cutout(result: Result) -> np.ndarray:
    """The picture without its background, as uint8 RGBA."""
    from bmsseg.render.matting import matted

    if len(result.shape) > 2:
        raise ValueError(
            "a cut-out is of one 2-D image, but this is a volume or a time series: segment one "
            "plane or frame"
        )
    frame, labels = result.executor.whole(0), result.frames[0].labels.array()[0]
    background = 0
    if not result.has_background:
        border = _on_border(labels, result.n_regions)
        uncut = all(result.settings.get(name) is None for name in CUTS)
        if uncut and result.frames[0].tree and border.argmax():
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
        share, shown = frame.opacity[0][soft][:, None] / 255, rgba[soft].astype(float)
        colours = (255 - (255 - shown[:, :3]) / share).clip(0, 255)
        rgba[soft] = np.rint(np.hstack([colours, shown[:, 3:] * share]))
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
        f"no cut was given, so the cut-out takes level={level:g}; to choose yourself, give a "
        "cut or markers"
    )
    return table

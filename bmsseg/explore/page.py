"""Segment an image at a grid of bandwidths, and write the page that shows the results."""

import hashlib
import html
import json
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.resources import files
from itertools import product
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from bmsseg._version import __version__
from bmsseg.base.errors import BmssegWarning
from bmsseg.base.options import SMALLEST_HR, Options
from bmsseg.colour.tree.building import one_reading
from bmsseg.explore import packing, snippets
from bmsseg.image.alignment import alignment_of
from bmsseg.image.frame import Layout, layout_of
from bmsseg.image.picture import Picture
from bmsseg.io.messages import printable
from bmsseg.io.read_options import MAX_PIXELS, ReadOptions
from bmsseg.pipeline.resolving import loaded_layers, pixel_maps, resolve
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.run import run_pipeline
from bmsseg.pipeline.segmentation import Segmentation
from bmsseg.render.overlay import shown_colours
from bmsseg.render.tile import Tile

_FACTORS = (0.5, 1, 2)  # on each bandwidth, along its side of the grid
_THUMBNAIL_RADII = 64  # a wider window would not show what the bandwidths change
_MOST_PIXELS = 50_000_000  # the page takes about 40 bytes of memory for each
_LONGEST_SIDE = 32_767  # of a canvas
_SCRIPTS = (
    "result",
    "brushes",
    "history",
    "selection",
    "viewport",
    "painter",
    "downloads",
    "gestures",
    "panels",
    "storage",
    "explorer",
)


@one_reading()
def write_page(
    picture: Picture,
    options: Options,
    *,
    source_name: str,
    output: Path,
    command_flags: list[str],
    reading: ReadOptions | None = None,
) -> None:
    """Write a page that opens at the result of `options`.

    `source_name`, `command_flags` (all but the bandwidths and the cut) and `reading` go into the
    command and the call that the page shows. `options.progress` counts the results of the grid.
    """
    if picture.time_axis is not None:
        raise ValueError(
            f"this is a time series of {len(picture.pixels)} frames, and the page shows one image: "
            "save a frame as a file of its own, or use 'bmsseg segment' for all of them"
        )
    layers = loaded_layers(options, reading.max_pixels if reading else MAX_PIXELS)
    mask = layers.get("mask")
    mask_aligned = isinstance(mask, Picture) and alignment_of(mask, picture) is not None
    with _without_warnings():
        layout = layout_of(picture, options, pixel_maps(layers, picture, options).mask)
    _check_showable(layout)
    uncut = replace(options, n_regions=None, level=None, progress=None)

    def run(variant: Options) -> Result:
        return run_pipeline(resolve(picture, variant, layers=layers))

    result = run(uncut)
    centre = Segmentation(result)
    rgb, used = result.image(Tile.backdrop, "pixels"), centre.labels > 0
    radius = centre.settings["hs"] / min(layout.spacing[1:])
    window = packing.thumbnail_window(used, round(_THUMBNAIL_RADII * max(radius, 1)))
    shown_as_stored = (
        picture.pixels.dtype == np.uint8
        and picture.scale is None
        and result.executor.whole(0).true_values is None
        and layout.bands == tuple(range(picture.pixels.size // used.size))
        and (centre.settings["value_range"], centre.settings["color_space"]) == ([0, 255], "lab")
    )

    data: dict[str, Any] = {
        "photo": packing.packed_picture(rgb, used),
        "soft": packing.packed(_soft_pixels(picture, result), "u1"),
    }
    choices = []
    for index, (variant, base) in enumerate(_grid(run, uncut, centre)):
        data[f"result-{index}"] = packing.packed_result(base, with_means=not shown_as_stored)
        choices.append(
            {
                "hs": snippets.written(variant.hs),
                "hr": snippets.written(variant.hr),
                "size": base.n_regions,
                "thumbnail": packing.packed_thumbnail(rgb[window], base.labels[window]),
                "command": snippets.command(source_name, variant, command_flags),
                "python": snippets.python_call(
                    source_name, variant, command_flags, reading, mask_aligned
                ),
            }
        )
        if options.progress:
            options.progress(len(choices), len(_FACTORS) ** 2)
    at_level = options.level is not None
    data["manifest"] = {
        "stem": printable(Path(source_name).stem),
        "choices": choices,
        "columns": len(_FACTORS),
        "opening": len(choices) // 2,
        "count": centre.cut(level=options.level).n_regions if at_level else options.n_regions,
    }
    summary = f"{used.shape[1]:,} × {used.shape[0]:,} pixels"
    if (bands := len(layout.bands)) not in (1, 3):
        summary += f" · a composite of {bands} bands"
    output.write_bytes(_page(source_name, summary, data).encode())


def _check_showable(layout: Layout) -> None:
    planes, rows, columns = layout.shape
    if layout.ndim == 3:
        raise ValueError(
            f"this is a volume ({planes} planes of {columns} × {rows} pixels), and the page shows "
            "one image: save a plane as a file of its own, or use 'bmsseg segment' for the volume"
        )
    if rows * columns > _MOST_PIXELS or max(rows, columns) > _LONGEST_SIDE:
        raise ValueError(
            f"{columns:,} × {rows:,} pixels is more than a browser can hold ({_MOST_PIXELS:,} in "
            f"all, {_LONGEST_SIDE:,} along a side): explore a crop, then run the command that the "
            "page shows on the whole image"
        )


def _soft_pixels(picture: Picture, result: Result) -> np.ndarray:
    """RGBA of the half-transparent pixels, and 0 elsewhere. The views show them over white."""
    frame = result.executor.whole(0)
    if frame.opacity is None:
        return np.empty(0)
    pixels, axis = np.asarray(picture.pixels), frame.layout.channel_axis
    own = (pixels if axis is None else np.moveaxis(pixels, axis, -1)).reshape(frame.pixels.shape)
    alpha = frame.opacity[..., None]
    colours = shown_colours(replace(frame, pixels=own), result.values)
    return np.concatenate([colours, alpha], -1) * (alpha < 255)


def _grid(
    run: Callable[[Options], Result], uncut: Options, centre: Segmentation
) -> Iterator[tuple[Options, Segmentation]]:
    """Options and their results, a row for each hs. Only one need be in memory at a time."""
    hs, hr = centre.settings["hs"], np.atleast_1d(centre.settings["hr"]).tolist()
    for across, along in product(_FACTORS, repeat=2):
        # Halving and doubling are exact, so short decimals stay short.
        variant = replace(uncut, hs=hs * across, hr=[max(r * along, SMALLEST_HR) for r in hr])
        with _without_warnings():
            base = centre if across == along == 1 else Segmentation(run(variant))
        yield variant, base


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Only the run that the user asked for gives its warnings."""
    with warnings.catch_warnings(action="ignore", category=BmssegWarning):
        yield


def _page(source_name: str, summary: str, data: dict[str, Any]) -> str:
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    return Template(_asset("page.html")).substitute(
        name=html.escape(printable(Path(source_name).name)),
        summary=summary,
        version=__version__,
        style=_asset("page.css"),
        data="\n".join(_data_element(name, value) for name, value in data.items()),
        script=script,
        script_hash=f"sha256-{b64encode(hashlib.sha256(script.encode()).digest()).decode()}",
    )


def _data_element(name: str, value: Any) -> str:
    text = json.dumps(value).replace("<", "\\u003c")  # so that no text can end the element
    return f'<script type="application/json" id="{name}">{text}</script>'


def _asset(name: str) -> str:
    return (files("bmsseg.explore") / "assets" / name).read_text(encoding="utf-8")

"""Whether a file is segmented in memory or in tiles."""

import warnings
from math import prod
from pathlib import Path
from typing import NamedTuple

from bmsseg.batch.memory import available_bytes, needed_bytes
from bmsseg.batch.recipe import Recipe
from bmsseg.errors import warn
from bmsseg.io.limits import MAX_PIXELS, check_pixels
from bmsseg.io.messages import about, printable, reading
from bmsseg.io.raster import NoWindowsError
from bmsseg.io.read import read_image
from bmsseg.io.windows import is_zarr, open_raster
from bmsseg.picture import Picture
from bmsseg.tiled import refusals

_FEWEST_PIXELS = 2**22  # for fewer, tiles would save no memory
# A file with more pixels for each of its bytes may be a false header, and could take days.
_MOST_PIXELS_A_BYTE = 250
_MOST_BANDS = 16  # in a bare array, a longer last axis may be a volume's columns


class Route(NamedTuple):
    picture: Picture | None  # None where the file is to be read by windows
    tiled: bool


def choose_route(source: Path, recipe: Recipe) -> Route:
    """Read the image, unless it stays in its file. A switch to tiles comes with a warning."""
    automatic = recipe.tiled is None
    header = None if recipe.tiled is False else _header(source)
    if header and recipe.max_pixels != MAX_PIXELS:  # the user's own limit holds in tiles too
        with reading(source):
            check_pixels(_spatial_shape(header), recipe.max_pixels)
    if recipe.tiled or (automatic and is_zarr(source)):
        _check_tiles(source, recipe, "")
        return Route(None, True)
    if header:
        pixels = prod(_spatial_shape(header))
        over = recipe.max_pixels is not None and pixels > recipe.max_pixels
        credible = not over or pixels <= _MOST_PIXELS_A_BYTE * source.stat().st_size
        if credible and _switches(source, header, recipe, over):
            return Route(None, True)
    picture = read_image(source, max_pixels=recipe.max_pixels)
    return Route(picture, automatic and not header and _switches(source, picture, recipe, False))


def _header(source: Path) -> Picture | None:
    """Whatever is wrong with the file is left for its reader to say."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return open_raster(source).header
    except (NoWindowsError, ValueError, OSError, ImportError):
        return None


def _spatial_shape(picture: Picture) -> tuple[int, ...]:
    shape = picture.pixels.shape
    volume = picture.bare and len(shape) == 3 and shape[-1] > _MOST_BANDS
    return shape if volume or picture.channel_axis is None else shape[:-1]


def _switches(source: Path, picture: Picture, recipe: Recipe, over_limit: bool) -> bool:
    pixels = prod(_spatial_shape(picture))
    needed = needed_bytes(pixels, picture.pixels.nbytes)
    available = available_bytes() if pixels >= _FEWEST_PIXELS else None
    if available is not None and needed > available:
        reason = f"it would take about {needed / 1e9:.1f} GB of memory, of {available / 1e9:.1f} GB"
    elif over_limit:
        reason = f"it is over the limit of {recipe.max_pixels:,} pixels in memory (--max-pixels)"
    else:
        return False
    _check_tiles(source, recipe, f"{reason}, and ")
    warn(f"{printable(source)}: {reason}, so it is segmented in tiles (--tiled)")
    return True


def _check_tiles(source: Path, recipe: Recipe, reason: str) -> None:
    with about(source):
        try:
            refusals.require_dask()
            refusals.check_options(recipe.options)
            refusals.check_outputs(recipe.save)
        except (ImportError, ValueError) as error:
            raise ValueError(f"{reason}{error}") from error

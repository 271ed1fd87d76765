"""Whatever a user passes as an image, as a `Picture`; and what the names of dimensions mean."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bmsseg.base.errors import spelled
from bmsseg.base.options import Options
from bmsseg.base.validation import is_masked_array, real_array
from bmsseg.image.picture import Picture

_NAMES = {
    "T": "t time times frame frames date valid_time month year",
    "Z": "z depth height altitude level lev plev plane slice pressure_level",
    "Y": "y lat latitude rlat row rows northing",
    "X": "x lon long longitude rlon col column columns easting",
    "C": "c s ch band bands channel channels rgb rgba color colour variable wavelength",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}

_PLAIN_PILLOW_MODES = ("1", "L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B")


def letter_of(name: object) -> str | None:
    return _LETTERS.get(str(name).lower())


def letters_of(names: Sequence[object]) -> str | None:
    """A letter for each dimension, or None if the names do not say where the image lies.

    Spatial dimensions keep their order, so that labels fit the array. An unknown one is bands.
    """
    letters = [letter_of(name) or "C" for name in names]
    if not {"Y", "X"} <= set(letters) or len(set(letters)) < len(letters):
        return None
    spatial = iter("ZYX" if "Z" in letters else "YX")
    return "".join(next(spatial) if letter in "ZYX" else letter for letter in letters)


def names_among(coordinates: Iterable[object]) -> tuple[str, ...]:
    """The coordinates of a dimension of bands, if they are text and not numbers."""
    entries = tuple(coordinates)
    return tuple(map(str, entries)) if all(isinstance(each, str) for each in entries) else ()


def as_picture(image: Any, options: Options) -> Picture:
    if isinstance(image, bytes):
        raise TypeError("image must be an array or a path: open bytes with bmsseg.read_image")
    if hasattr(image, "getbands"):
        return _from_pillow(image)
    if not isinstance(image, Picture):
        image = by_dimension_names(image, options) or Picture(pixels=image, bare=True)
    array = real_array("image", image.pixels)
    return image if is_masked_array(image.pixels) else replace(image, pixels=array)


def by_dimension_names(image: Any, options: Options) -> Picture | None:
    """An xarray DataArray, with time first. A `channel_axis` that is given overrules its names."""
    letters = letters_of(getattr(image, "dims", ())) if options.channel_axis == -1 else None
    if letters is None:
        return None
    pixels, bands = image.data, image.dims[letters.index("C")] if "C" in letters else None
    names = names_among(image.coords[bands].values) if bands in getattr(image, "coords", ()) else ()
    if "T" in letters:
        pixels, letters = np.moveaxis(pixels, letters.index("T"), 0), "T" + letters.replace("T", "")
    return Picture(
        pixels=pixels,
        channel_axis=letters.index("C") if "C" in letters else None,
        time_axis=0 if "T" in letters else None,
        band_names=names or None,
        # With bands last and nothing else to say, a fourth band may still be alpha.
        bare=letters in ("YXC", "ZYXC") and pixels.shape[-1] <= 4 and not names,
    )


def check_series_options(options: Options) -> None:
    if options.trace:
        raise ValueError(
            f"{spelled('trace')} follows one image, but this is a time series: segment one frame"
        )
    if options.channel_axis != -1:
        raise ValueError(
            f"{spelled('channel_axis')} is for plain arrays, but this is a time series: name its "
            f"axes with {spelled('axes')}"
        )


def _from_pillow(image: Any) -> Picture:
    """Its mode says whether the last band is alpha."""
    if image.mode not in _PLAIN_PILLOW_MODES or "transparency" in image.info:
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    pixels = np.asarray(image)
    return Picture(pixels=pixels, opacity=pixels[..., -1] if "A" in image.mode else None, bare=True)

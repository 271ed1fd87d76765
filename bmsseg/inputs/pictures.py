"""Whatever a user passes as an image, as a `Picture`; and the options of each of its frames."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bmsseg.base.dimensions import letters_of, names_among
from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import as_mask, frames_of, shape_without_bands
from bmsseg.base.validation import is_masked_array, real_array
from bmsseg.options import PIXEL_MAPS, Options

_PLAIN_PILLOW_MODES = ("1", "L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B")


def as_picture(image: Any, options: Options) -> Picture:
    if isinstance(image, str | bytes) or hasattr(image, "__fspath__"):
        raise TypeError("image must be an array or a Picture: open a file with bmsseg.read_image")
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


def frames_with_options(picture: Picture, options: Options) -> Iterator[tuple[Picture, Options]]:
    """A per-pixel map is of one frame, or has time first."""
    if picture.time_axis is None:
        yield picture, options
        return
    check_series_options(options)
    shape = shape_without_bands(picture)
    maps = {name: getattr(options, name) for name in PIXEL_MAPS}
    if isinstance(options.mask, Picture):
        maps["mask"] = as_mask(options.mask)
    timed = {name: np.asarray(part) for name, part in maps.items() if np.shape(part) == shape}
    for at, frame in enumerate(frames_of(picture)):
        yield frame, replace(options, **{name: part[at] for name, part in timed.items()})


def check_series_options(options: Options) -> None:
    if options.trace:
        raise ValueError("trace follows one image, but this is a time series: segment one frame")
    if options.channel_axis != -1:
        raise ValueError(
            "channel_axis is for plain arrays, but this is a time series: name its axes with "
            "--axes (axes in read_image)"
        )


def _from_pillow(image: Any) -> Picture:
    """Its mode says whether the last band is alpha."""
    if image.mode not in _PLAIN_PILLOW_MODES or "transparency" in image.info:
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    pixels = np.asarray(image)
    return Picture(pixels=pixels, opacity=pixels[..., -1] if "A" in image.mode else None, bare=True)

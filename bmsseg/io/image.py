"""Writing an image: PNG where that loses nothing, else TIFF."""

from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from bmsseg.io.formats import png
from bmsseg.io.messages import StrPath
from bmsseg.picture import Picture


def image_suffix(
    shape: tuple[int, ...],
    dtype: DTypeLike,
    *,
    channel_axis: int | None,
    source: Picture | None = None,
) -> str:
    """The format that `write_image` chooses for such an array: ".png" or ".tif"."""
    full_shape = list(shape)
    bands = 1 if channel_axis is None else full_shape.pop(channel_axis)
    holds_type = np.dtype(dtype).newbyteorder("=") in (np.bool_, np.uint8, np.uint16)
    fits = len(full_shape) == 2 and bands in (1, 3) and holds_type
    return ".png" if fits and not (source and source.geotags) else ".tif"


def write_image(
    path: StrPath,
    pixels: np.ndarray,
    *,
    channel_axis: int | None,
    mask: np.ndarray | None = None,
    source: Picture | None = None,
) -> None:
    """Write an image or volume in the format of `image_suffix`, whatever `path` ends in.

    `mask` is True where a pixel is in use. A TIFF keeps the place, spacing and nodata of `source`.
    """
    suffix = image_suffix(pixels.shape, pixels.dtype, channel_axis=channel_axis, source=source)
    bands = pixels[..., None] if channel_axis is None else np.moveaxis(pixels, channel_axis, -1)
    bands = viewable(bands)
    if mask is not None and mask.all():
        mask = None
    if suffix == ".tif":
        from bmsseg.io.tiff.write import write_bands

        write_bands(path, bands, mask, source)
        return
    if mask is not None:
        alpha = mask * bands.dtype.type(np.iinfo(bands.dtype).max)
        bands = np.concatenate([bands, alpha[..., None]], axis=-1)
    png.write(Path(path), bands)


def viewable(bands: np.ndarray) -> np.ndarray:
    """The same values in a type that viewers open; True becomes 255."""
    if bands.dtype == np.bool_:
        return bands * np.uint8(255)
    native = bands.dtype.newbyteorder("=")
    return bands.astype(np.float32 if native == np.float16 else native, copy=False)

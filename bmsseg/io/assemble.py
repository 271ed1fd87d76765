"""From decoded samples to a `Picture`: the steps that all formats share."""

import numpy as np

from bmsseg.io.color import apply_profile, unpremultiply
from bmsseg.io.orientation import UPRIGHT, upright
from bmsseg.picture import Picture


def display_picture(
    samples: np.ndarray,
    *,
    profile: bytes | None = None,
    orientation: int = UPRIGHT,
    premultiplied: bool = False,
) -> Picture:
    """Make a picture of grey or RGB samples, in which a second or fourth band is alpha."""
    color, mask = np.atleast_3d(samples), None
    if color.shape[-1] in (2, 4):
        color, alpha = color[..., :-1], color[..., -1]
        mask = alpha > 0
        if premultiplied:
            color = unpremultiply(color, alpha, np.iinfo(alpha.dtype).max)
    return upright_picture(apply_profile(color, profile), mask, orientation)


def upright_picture(bands: np.ndarray, mask: np.ndarray | None, orientation: int) -> Picture:
    """Turn `bands` and `mask` upright; drop a band axis of one, and a mask that hides nothing."""
    row_axis = bands.ndim - 3
    pixels = upright(bands, orientation, row_axis)
    if mask is not None:
        mask = None if mask.all() else np.ascontiguousarray(upright(mask, orientation, row_axis))
    if bands.shape[-1] == 1:
        return Picture(pixels=np.ascontiguousarray(pixels[..., 0]), mask=mask)
    return Picture(pixels=np.ascontiguousarray(pixels), mask=mask, channel_axis=-1)

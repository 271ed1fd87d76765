"""The steps that the formats of photographs and drawings share."""

import numpy as np

from bmsseg.base.orientation import UPRIGHT
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.srgb import apply_profile, unpremultiply
from bmsseg.io.stored import Alpha, Stored, decoded


def displayed(
    samples: np.ndarray,
    options: ReadOptions,
    *,
    profile: bytes | None = None,
    orientation: int = UPRIGHT,
    premultiplied: bool = False,
) -> Stored:
    """Grey or RGB samples, in which a second or fourth band is alpha."""
    samples, alpha = np.atleast_3d(samples), None
    profile = None if options.as_stored else profile
    if samples.shape[-1] in (2, 4):
        colour, opacity = samples[..., :-1], samples[..., -1]
        if premultiplied:
            colour = unpremultiply(colour, opacity, np.iinfo(opacity.dtype).max)
        samples[..., :-1] = apply_profile(colour, profile)
        alpha = Alpha(colour.shape[-1], "sure", soft=samples.dtype.kind == "u")
    else:
        samples = apply_profile(samples, profile)
    return decoded(samples, "YXS", orientation=orientation, alpha=alpha)

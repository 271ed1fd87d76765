"""The steps that the formats of photographs and drawings share."""

import numpy as np

from bmsseg.image.place import UPRIGHT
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
    unstretched: np.ndarray | None = None,
) -> Stored:
    """Grey or RGB samples, in which a second or fourth band is alpha."""
    samples = np.atleast_3d(samples)
    count, alpha = samples.shape[-1], None
    colour = samples[..., :-1] if count in (2, 4) else samples
    if count in (2, 4):
        alpha = Alpha(count - 1, "sure", soft=samples.dtype.kind == "u")
        if premultiplied:
            colour[:] = unpremultiply(colour, samples[..., -1], np.iinfo(samples.dtype).max)
    true = None if unstretched is None else np.atleast_3d(unstretched)
    if (shown := apply_profile(colour, None if options.as_stored else profile)) is not colour:
        true = samples if true is None else true
        samples = np.dstack([shown, samples[..., -1]]) if alpha else shown
    return decoded(samples, "YXS", true, orientation=orientation, alpha=alpha)

"""Partly transparent pixels are segmented as they look on white. Pictures give them back."""

from dataclasses import replace

import numpy as np

from bmsseg.image.frame import Frame
from bmsseg.render.mean import cast_like

_LEAST_VEIL = 0.02  # of the visible pixels; an even opacity that is rarer belongs to a soft edge


def off_white(colours: np.ndarray, opacity: np.ndarray, white: float) -> np.ndarray:
    """The colours × bands that look like these on white. `opacity` is from 1 to 255."""
    return (white - (white - colours.astype(float)) * (255 / opacity[:, None])).clip(0, white)


def unblended(frame: Frame) -> Frame:
    """With each pixel's own colour."""
    if frame.opacity is None:
        return frame
    pixels, soft, white = frame.pixels.copy(), frame.opacity < 255, frame.layout.opaque
    colours = pixels if white is None else pixels[..., :-1]
    white = white or (np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 255)
    colours[soft] = cast_like(off_white(colours[soft], frame.opacity[soft], white), pixels.dtype)
    return replace(frame, pixels=pixels, opacity=None)


def opacity_of(frame: Frame) -> np.ndarray:
    """From 0, where masked, to 255."""
    shape = frame.pixels.shape[:3]
    opacity = np.full(shape, 255, np.uint8) if frame.opacity is None else frame.opacity
    return opacity if frame.mask is None else opacity * frame.mask


def flattened(opacity: np.ndarray) -> np.ndarray:
    """Each pixel of a plane takes the nearest of none, the highest, and those of even areas."""
    inner = opacity[1:, 1:]
    even = inner[(inner == opacity[1:, :-1]) & (inner == opacity[:-1, 1:])]
    common = np.bincount(even, minlength=256) > _LEAST_VEIL * np.count_nonzero(opacity)
    common[[0, opacity.max()]] = True
    levels = np.flatnonzero(common).astype(np.uint8)
    return levels[np.abs(np.arange(256)[:, None] - levels).argmin(1)][opacity]

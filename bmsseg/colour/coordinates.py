"""Pixel values to colour coordinates, and back."""

import math
from collections.abc import Sequence

import numpy as np

from bmsseg.colour import lab
from bmsseg.image.frame import Frame
from bmsseg.image.sampling import Surveyor
from bmsseg.image.value_range import ValueRange

# In ranges from the middle. Wild values, such as an unmarked nodata of -3e38, are held here.
_FARTHEST = 1e30


def _gains(values: ValueRange, hr: float | Sequence[float]) -> np.ndarray:
    """Across bands distance is a root mean square, so that hr means the same for any number."""
    count = len(values.low)
    return np.full(count, 1 if values.color_space == "lab" else count**-0.5) / np.array(hr)


def colours_of(
    frame: Frame, values: ValueRange, hr: float | Sequence[float] = 1.0, dtype: type = np.float32
) -> np.ndarray:
    """Bands × planes × rows × columns, in units of `hr`, and NaN where a pixel is masked."""
    pixels, gains = frame.chosen_bands(), _gains(values, hr)
    with np.errstate(invalid="ignore", over="ignore"):  # what lies under a mask can be anything
        if values.color_space == "lab":
            flat = _in_lab(pixels.reshape(-1, len(gains)), values, gains, dtype)
            colours = flat.reshape(len(gains), *pixels.shape[:3])
        else:
            colours = _in_bands(pixels, values, gains, dtype)
    if frame.mask is not None:
        np.copyto(colours, np.nan, where=~frame.mask)
    return colours


def _in_lab(pixels: np.ndarray, values: ValueRange, gains: np.ndarray, dtype: type) -> np.ndarray:
    low, high = values.low[0], values.high[0]
    coded = pixels.dtype.kind == "u" and (low, high) == (0, np.iinfo(pixels.dtype).max)
    if coded and pixels.itemsize <= 2:
        return lab.to_lab(pixels, lab.linear_table(int(high), dtype), gains)
    shares = ((pixels.astype(np.float64) - low) / (high - low)).clip(0, 1)
    if dtype is np.float64:
        return lab.to_lab(lab.linear_light(shares), None, gains)
    # Through 16-bit codes, one picture has the same colours in whatever type it came.
    return lab.to_lab(np.rint(shares * 65535).astype(np.uint16), lab.linear_table(65535), gains)


def _in_bands(pixels: np.ndarray, values: ValueRange, gains: np.ndarray, dtype: type) -> np.ndarray:
    colours: np.ndarray = np.empty((len(gains), *pixels.shape[:3]), dtype)
    for band, (low, high) in enumerate(zip(values.low, values.high, strict=True)):
        own = pixels[..., band]
        if values.color_space == "decibels":  # what is not above 0 lies a whole range below
            own = np.log(np.fmax(own, low * low / high, dtype=np.float64))
            low, high = math.log(low), math.log(high)
        shares = np.subtract(own, low, dtype=np.float64, order="C")
        shares /= high - low
        _draw_in(shares.reshape(-1))
        np.multiply(shares, gains[band], out=colours[band], casting="same_kind")
    return colours


def _draw_in(shares: np.ndarray) -> None:
    """More than a whole range from the middle, distance counts by its logarithm.

    There hr is a share of that distance, so that a cloud or a bright cell does not fall to pieces.
    """
    if not (shares.min(initial=0) >= -0.5 and shares.max(initial=0) <= 1.5):
        far = np.flatnonzero(~((shares >= -0.5) & (shares <= 1.5)))  # NaN too
        offsets = shares[far] - 0.5
        shares[far] = 0.5 + np.copysign(1 + np.log(np.fmin(np.abs(offsets), _FARTHEST)), offsets)


def range_shares(
    colours: np.ndarray, values: ValueRange, hr: float | Sequence[float]
) -> np.ndarray:
    """Convert colours × bands back to shares of the value range, in their own float type."""
    shares = np.ascontiguousarray(colours.T) / _gains(values, hr).astype(colours.dtype)[:, None]
    if values.color_space == "lab":
        return lab.to_srgb(shares.T)
    offsets = shares - 0.5
    far = np.abs(offsets) > 1
    shares[far] = 0.5 + np.copysign(np.exp(np.abs(offsets[far]) - 1), offsets[far])
    if values.color_space == "decibels":
        ratios = np.divide(values.high, values.low)[:, None]
        shares[:] = (ratios**shares - 1) / (ratios - 1)
    return shares.T


def pixel_values(
    colours: np.ndarray, values: ValueRange, hr: float | Sequence[float]
) -> np.ndarray:
    """Convert colours × bands back to the image's own values."""
    return values.low + range_shares(colours, values, hr) * np.subtract(values.high, values.low)


def colour_span(values: ValueRange, hr: float | Sequence[float], survey: Surveyor) -> float:
    """The diagonal of the box around all colours, in units of `hr`."""

    def corners(frame: Frame) -> list[np.ndarray]:
        colours = colours_of(frame, values, hr).reshape(len(values.low), -1)
        return [np.fmin.reduce(colours, 1), np.fmax.reduce(colours, 1)]

    seen = np.concatenate(survey(corners))
    return float(np.linalg.norm(np.fmax.reduce(seen) - np.fmin.reduce(seen)))

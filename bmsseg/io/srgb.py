"""Stored colours to sRGB. Every function takes bands last, and treats each pixel by itself."""

from collections.abc import Sequence
from functools import lru_cache

import imagecodecs
import numpy as np

from bmsseg.io.messages import notice

_PROFILE_SPACES = {1: b"GRAY", 3: b"RGB ", 4: b"CMYK"}  # by number of bands
_SPACE_FIELD = slice(16, 20)  # of an ICC header

# CIELAB in files is relative to D50; this is XYZ to linear sRGB with Bradford adaptation.
_D50_WHITE = np.array([0.96422, 1.0, 0.82521], np.float32)
_XYZ_TO_LINEAR = np.array(
    [
        [3.1338561, -1.6168667, -0.4906146],
        [-0.9787684, 1.9161415, 0.0334540],
        [0.0719453, -0.2289914, 1.4052427],
    ],
    np.float32,
)


def widen(samples: np.ndarray, bits: int) -> np.ndarray:
    """Stretch unsigned values of `bits` bits over the whole range of their type."""
    table = np.linspace(0, np.iinfo(samples.dtype).max, 2**bits)
    return np.rint(table).astype(samples.dtype)[samples]


def unpremultiply(colour: np.ndarray, alpha: np.ndarray, top: float) -> np.ndarray:
    """Undo the darkening of partly transparent pixels, where `top` is opaque."""
    opacity = np.where(alpha > 0, alpha / np.float32(top), 1)
    return _as_type(colour / opacity[..., None], colour.dtype, top)


def apply_profile(colour: np.ndarray, profile: bytes | None) -> np.ndarray:
    """Convert 8- or 16-bit grey, RGB or CMYK through its ICC profile; grey stays one band."""
    bands = colour.shape[-1]
    if not profile or colour.dtype not in (np.uint8, np.uint16):
        return colour
    if profile[_SPACE_FIELD] != _PROFILE_SPACES.get(bands):  # viewers ignore such a profile too
        return colour
    try:
        if bands == 1:
            levels = np.arange(np.iinfo(colour.dtype).max + 1, dtype=colour.dtype)
            return _transform(levels[:, None], profile)[:, 1][colour]
        return colour if bands == 3 and _is_srgb(profile) else _transform(colour, profile)
    except imagecodecs.CmsError:
        notice("its colour profile is damaged, and is ignored")
        return colour


def cmyk_to_rgb(inks: np.ndarray, top: float, profile: bytes | None) -> np.ndarray:
    """Convert inks, where `top` is full cover, by their profile or else as ideal inks."""
    converted = apply_profile(inks, profile)
    if converted.shape[-1] == 3:
        return converted
    light = np.float32(top) - inks
    return _as_type(light[..., :3] * (light[..., 3:] / top), inks.dtype, top)


def lab_to_rgb(lab: np.ndarray, *, signed: bool) -> np.ndarray:
    """Convert 8- or 16-bit CIELAB, whose a and b are `signed` or else offset by half the range."""
    top = np.iinfo(lab.dtype).max
    half = (top + 1) // 2
    chroma = lab[..., 1:] ^ half if signed else lab[..., 1:]
    a, b = np.moveaxis(chroma * np.float32(128 / half) - 128, -1, 0)
    y = (lab[..., 0] * np.float32(100 / top) + 16) / 116
    roots = np.stack([y + a / 500, y, y - b / 200], axis=-1)
    xyz = np.where(roots > 6 / 29, roots**3, (roots - 4 / 29) * (108 / 841)) * _D50_WHITE
    linear = np.einsum("...j,ij->...i", xyz, _XYZ_TO_LINEAR).clip(0, 1)
    return _as_type(_encoded(linear) * top, lab.dtype, top)


def from_linear(light: np.ndarray) -> np.ndarray:
    """Unsigned integers over their type's range, or floats from 0 to 1."""
    if light.dtype.kind == "f":
        return _encoded(light.clip(0)).astype(light.dtype)
    top = np.iinfo(light.dtype).max
    return _as_type(_encoded(np.linspace(0, 1, top + 1)) * top, light.dtype, top)[light]


def _encoded(linear: np.ndarray) -> np.ndarray:
    return np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)


def ycbcr_to_rgb(
    coded: np.ndarray, top: float, luma: Sequence[float], reference: Sequence[float]
) -> np.ndarray:
    """Convert YCbCr, given the luma weights and each band's reference black and white."""
    black, white = np.array(reference, np.float32).reshape(3, 2).T
    spans = np.array([top, top // 2, top // 2], np.float32)
    y, cb, cr = np.moveaxis((coded - black) * (spans / (white - black)), -1, 0)
    red = y + cr * (2 - 2 * luma[0])
    blue = y + cb * (2 - 2 * luma[2])
    green = (y - luma[0] * red - luma[2] * blue) / luma[1]
    return _as_type(np.stack([red, green, blue], axis=-1), coded.dtype, top)


def _as_type(values: np.ndarray, dtype: np.dtype, top: float) -> np.ndarray:
    return (values if dtype.kind == "f" else np.rint(values).clip(0, top)).astype(dtype)


@lru_cache(maxsize=8)
def _is_srgb(profile: bytes) -> bool:
    """Whether a profile leaves colours alone. sRGB goes by too many names to trust one."""
    probe = np.moveaxis(np.indices((6, 6, 6), np.uint16), 0, -1) * np.uint16(65535 // 5)
    change = _transform(probe, profile).astype(int) - probe
    # The usual sRGB profiles differ by rounding, which shows in a dark band beside a full one.
    return bool(np.abs(change).max() <= 3 * 257 and np.abs(change).mean() <= 257 / 2)


def _transform(colour: np.ndarray, profile: bytes) -> np.ndarray:
    bands = colour.shape[-1]
    rows = np.ascontiguousarray(colour).reshape(-1, colour.shape[-2], bands)
    rgb = imagecodecs.cms_transform(
        rows[..., 0] if bands == 1 else rows,
        profile,
        imagecodecs.cms_profile("srgb"),
        colorspace=_PROFILE_SPACES[bands].decode().strip().lower(),
        outcolorspace="rgb",
        # The library's short cut for 16 bits is a coarse table, which would waste the low bits.
        flags=imagecodecs.CMS.FLAGS.NOOPTIMIZE if colour.dtype == np.uint16 else 0,
    )
    return rgb.reshape(*colour.shape[:-1], 3)

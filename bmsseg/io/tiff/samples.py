"""What a page's samples mean: colour model, alpha and nodata."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TiffPage

from bmsseg.io import color
from bmsseg.io.messages import UnreadableError
from bmsseg.io.tiff.geo import is_nodata, nodata_as, read_geotags, read_nodata

_COLOR_SAMPLES: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.ICCLAB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_BT601_LUMA = (0.299, 0.587, 0.114)


@dataclass(frozen=True, eq=False, kw_only=True)
class Meaning:
    """All that `interpret` needs to know of a page. It holds no open file, and pickles."""

    photometric: int
    samples: int
    bits: int
    stretch: bool  # display data of 2 to 7 bits, to be spread over 0..255
    alpha_samples: tuple[int, ...]
    premultiplied: bool
    nodata: Any
    palette: np.ndarray | None
    profile: bytes | None
    luma: tuple[float, ...]
    reference: tuple[float, ...]


def meaning_of(page: TiffPage) -> Meaning:
    """Gather the tags that say how to show a page, or refuse one that cannot be shown."""
    dtype = page.dtype
    if dtype is None or dtype.kind not in "biuf":
        raise UnreadableError("its samples are not real numbers; save their magnitude instead")
    depth = 8 * dtype.itemsize
    bits = page.bitspersample if isinstance(page.bitspersample, int) else depth
    photometric = _decoded_photometric(page)
    first_extra = page.samplesperpixel - len(page.extrasamples)
    return Meaning(
        photometric=photometric,
        samples=page.samplesperpixel,
        bits=bits,
        stretch=1 < bits < 8 and photometric != PHOTOMETRIC.PALETTE and not read_geotags(page),
        alpha_samples=tuple(
            sample
            for sample, kind in enumerate(page.extrasamples, first_extra)
            if kind != EXTRASAMPLE.UNSPECIFIED and sample >= _COLOR_SAMPLES[photometric]
        ),
        premultiplied=EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
        nodata=nodata_as(read_nodata(page), dtype),
        palette=_palette(page) if photometric == PHOTOMETRIC.PALETTE else None,
        profile=page.iccprofile if bits <= 8 or bits == depth else None,
        luma=_fractions(page, "YCbCrCoefficients") or _BT601_LUMA,
        reference=_fractions(page, "ReferenceBlackWhite") or _full_range(bits),
    )


def interpret(samples: np.ndarray, meaning: Meaning) -> tuple[np.ndarray, np.ndarray | None]:
    """Turn any window of samples (last axis) into bands, and a mask if the page can hide pixels."""
    bands, mask = samples, None
    if meaning.alpha_samples:
        bands = np.delete(samples, meaning.alpha_samples, axis=-1)
        alpha = samples[..., meaning.alpha_samples[0]]
        mask = alpha > 0
    if meaning.nodata is not None:
        present = ~is_nodata(bands, meaning.nodata)
        mask = present if mask is None else mask & present

    top = 1 if samples.dtype.kind == "f" else 2 ** (meaning.bits - (samples.dtype.kind == "i")) - 1
    if meaning.alpha_samples and meaning.premultiplied:
        bands = color.unpremultiply(bands, alpha, top)
    if meaning.stretch:
        bands, top = color.widen(bands, meaning.bits), 255
    count = _COLOR_SAMPLES[meaning.photometric]
    if meaning.photometric == PHOTOMETRIC.MINISBLACK and bands.shape[-1] > 1:
        return bands, mask
    shown = _shown(bands[..., :count], meaning, top)
    if bands.shape[-1] > count:
        shown = np.concatenate([shown, bands[..., count:]], axis=-1)
    return shown, mask


def is_subsampled(page: TiffPage) -> bool:
    """Whether this is YCbCr with fewer chroma than luma samples, which only libtiff unpacks."""
    plain_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG
    return plain_ycbcr and page.is_subsampled


def _shown(stored: np.ndarray, meaning: Meaning, top: int) -> np.ndarray:
    """The grey or sRGB values that a viewer shows."""
    if meaning.palette is not None:
        stored = meaning.palette.take(stored[..., 0], axis=0)
    match meaning.photometric:
        case PHOTOMETRIC.SEPARATED:
            return color.cmyk_to_rgb(stored, top, meaning.profile)
        case PHOTOMETRIC.CIELAB | PHOTOMETRIC.ICCLAB:
            return color.lab_to_rgb(stored, signed=meaning.photometric == PHOTOMETRIC.CIELAB)
        case PHOTOMETRIC.YCBCR:
            stored = color.ycbcr_to_rgb(stored, top, meaning.luma, meaning.reference)
        case PHOTOMETRIC.MINISWHITE:
            stored = top - stored if stored.dtype.kind in "uf" else ~stored
    return color.apply_profile(stored, meaning.profile)


def _decoded_photometric(page: TiffPage) -> int:
    """The colour model of the samples as they leave the decoder."""
    photometric = page.photometric if "PhotometricInterpretation" in page.tags else 1
    if photometric not in _COLOR_SAMPLES:
        name = getattr(photometric, "name", photometric)
        raise UnreadableError(f"its colour model ({name}) is not supported; export it as RGB")
    if page.samplesperpixel < _COLOR_SAMPLES[photometric]:
        return PHOTOMETRIC.MINISBLACK
    by_jpeg = page.compression in _JPEG and page.planarconfig == PLANARCONFIG.CONTIG
    if photometric == PHOTOMETRIC.YCBCR and (by_jpeg or is_subsampled(page)):
        return PHOTOMETRIC.RGB
    return photometric


def _palette(page: TiffPage) -> np.ndarray:
    if page.colormap is None:
        raise UnreadableError("the file is damaged: its palette is missing")
    colors = page.colormap.T
    return (colors >> 8 if colors.max() > 255 else colors).astype(np.uint8)  # some store 8 bits


def _fractions(page: TiffPage, tag: str) -> tuple[float, ...]:
    if page.photometric != PHOTOMETRIC.YCBCR:
        return ()
    terms = page.tags.valueof(tag, ())
    return tuple(above / below for above, below in zip(terms[::2], terms[1::2], strict=True))


def _full_range(bits: int) -> tuple[float, ...]:
    top, half = 2**bits - 1, 2 ** (bits - 1)
    return (0, top, half, top, half, top)

"""What a page's samples mean: colour model and alpha."""

from dataclasses import dataclass

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TiffPage

from bmsseg.base.errors import UnreadableError
from bmsseg.io import srgb
from bmsseg.io.stored import Samples

_COLOUR_SAMPLES: dict[int, int] = {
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
class ColourModel:
    """All that `interpret` needs to know of a page."""

    photometric: int
    top: int  # white, full cover or opaque
    stretch: int | None  # the bits of display data of 2 to 7, to be spread over 0..255
    alpha: int | None  # which sample
    premultiplied: bool
    palette: np.ndarray | None
    profile: bytes | None
    luma: tuple[float, ...]
    reference: tuple[float, ...]


def colour_model_of(page: TiffPage, *, measured: bool) -> ColourModel:
    """Gather the tags that say how to show a page, or refuse one that cannot be shown.

    Where values are `measured`, a palette or an inversion is only a way to look at them.
    """
    dtype = page.dtype
    if dtype is None or dtype.kind not in "biuf":
        raise UnreadableError("its samples are not real numbers; save their magnitude instead")
    depth = 8 * dtype.itemsize
    bits = page.bitspersample if isinstance(page.bitspersample, int) else depth
    photometric = _decoded_photometric(page)
    palette = _palette(page, bits) if photometric == PHOTOMETRIC.PALETTE and not measured else None
    if palette is None and (measured or photometric == PHOTOMETRIC.PALETTE):
        photometric = PHOTOMETRIC.MINISBLACK if _COLOUR_SAMPLES[photometric] == 1 else photometric
    extras = enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples))
    first = _COLOUR_SAMPLES[photometric]
    return ColourModel(
        photometric=photometric,
        top=1 if dtype.kind == "f" else 2 ** (bits - (dtype.kind == "i")) - 1,
        stretch=bits if 1 < bits < 8 and palette is None and not measured else None,
        alpha=next(
            (n for n, kind in extras if kind != EXTRASAMPLE.UNSPECIFIED and n >= first), None
        ),
        premultiplied=EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
        palette=palette,
        profile=page.iccprofile if (bits <= 8 or bits == depth) and not measured else None,
        luma=_fractions(page, "YCbCrCoefficients") or _BT601_LUMA,
        reference=_fractions(page, "ReferenceBlackWhite") or _full_range(bits),
    )


def interpret(samples: np.ndarray, model: ColourModel) -> Samples:
    """Any window of samples (last axis). Grey and RGB are measured as they are stored."""
    shown = _for_display(samples, model)
    plain = model.photometric in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)
    return Samples(shown, None, samples if plain and shown is not samples else None)


def _for_display(samples: np.ndarray, model: ColourModel) -> np.ndarray:
    """Turn the colour to grey or sRGB. The other samples follow it."""
    count, top = _COLOUR_SAMPLES[model.photometric], model.top
    if model.stretch:
        samples, top = srgb.widen(samples, model.stretch), 255
    colour, rest = samples[..., :count], samples[..., count:]
    shown = colour
    if model.alpha is not None and model.premultiplied:
        shown = srgb.unpremultiply(colour, samples[..., model.alpha], top)
    grey_among_bands = count == 1 and rest.shape[-1] > (model.alpha is not None)
    if not (grey_among_bands and model.photometric == PHOTOMETRIC.MINISBLACK):
        shown = _shown(shown, model, top)
    if shown is colour:
        return samples
    return np.concatenate([shown, rest], axis=-1) if rest.size else shown


def only_gdal_reads(page: TiffPage) -> bool:
    """What tifffile refuses, or takes for another colour model than the file states."""
    if page.compression in _JPEG:
        planar = page.planarconfig == PLANARCONFIG.SEPARATE and page.samplesperpixel > 1
        return planar or (page.photometric == PHOTOMETRIC.MINISBLACK and page.samplesperpixel > 1)
    subsampled = page.photometric == PHOTOMETRIC.YCBCR and page.is_subsampled
    return subsampled or page.compression == COMPRESSION.LERC


def _shown(stored: np.ndarray, model: ColourModel, top: int) -> np.ndarray:
    """The grey or sRGB values that a viewer shows."""
    if model.palette is not None:
        stored = model.palette.take(stored[..., 0], axis=0)
    match model.photometric:
        case PHOTOMETRIC.SEPARATED:
            return srgb.cmyk_to_rgb(stored, top, model.profile)
        case PHOTOMETRIC.CIELAB | PHOTOMETRIC.ICCLAB:
            return srgb.lab_to_rgb(stored, signed=model.photometric == PHOTOMETRIC.CIELAB)
        case PHOTOMETRIC.YCBCR:
            stored = srgb.ycbcr_to_rgb(stored, top, model.luma, model.reference)
        case PHOTOMETRIC.MINISWHITE:
            stored = top - stored if stored.dtype.kind in "uf" else ~stored
    return srgb.apply_profile(stored, model.profile)


def _decoded_photometric(page: TiffPage) -> int:
    """The colour model of the samples as they leave the decoder."""
    photometric = page.photometric if "PhotometricInterpretation" in page.tags else 1
    if photometric not in _COLOUR_SAMPLES:
        name = getattr(photometric, "name", photometric)
        raise UnreadableError(f"its colour model ({name}) is not supported; export it as RGB")
    if page.samplesperpixel < _COLOUR_SAMPLES[photometric]:
        return PHOTOMETRIC.MINISBLACK
    if photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG:
        return PHOTOMETRIC.RGB
    return photometric


def _palette(page: TiffPage, bits: int) -> np.ndarray | None:
    """None where it has fewer colours than there are values, and so is only a display's."""
    if page.colormap is None:
        raise UnreadableError("the file is damaged: its palette is missing")
    colours = page.colormap.T
    if len(colours) < 2**bits:
        return None
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)  # some store 8 bits


def _fractions(page: TiffPage, tag: str) -> tuple[float, ...]:
    if page.photometric != PHOTOMETRIC.YCBCR:
        return ()
    terms = page.tags.valueof(tag, ())
    return tuple(above / below for above, below in zip(terms[::2], terms[1::2], strict=True))


def _full_range(bits: int) -> tuple[float, ...]:
    top, half = 2**bits - 1, 2 ** (bits - 1)
    return (0, top, half, top, half, top)

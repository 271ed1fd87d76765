"""Reading a whole TIFF file: find its layout, then decode, arrange and interpret each part."""

from dataclasses import replace
from operator import add
from pathlib import Path

import imagecodecs
import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPage

from bmsseg.io.assemble import upright_picture
from bmsseg.io.limits import check_pixels
from bmsseg.io.messages import TRUNCATED, UnreadableError
from bmsseg.io.orientation import ORIENTATION_TAG, UPRIGHT
from bmsseg.io.tiff.layout import Part, arrange, axes_of, layout_of
from bmsseg.io.tiff.samples import Meaning, interpret, is_subsampled, meaning_of
from bmsseg.picture import Picture

Window = tuple[np.ndarray, np.ndarray | None]  # bands last, and the mask if there is one


def read(path: Path, max_pixels: int | None) -> Picture:
    """Read an image, a raster or a volume."""
    with TiffFile(path) as tiff:
        layout = layout_of(tiff)
        check_pixels(layout.shape, max_pixels)
        bands, mask = stacked([_read_part(part) for part in layout.parts])
        if layout.mask_page is not None:
            check_complete(layout.mask_page)
            shown = layout.mask_page.asarray(maxworkers=1) > 0
            mask = shown if mask is None else mask & shown
    return replace(upright_picture(bands, mask, layout.orientation), **layout.metadata)


def bands_of(stored: np.ndarray, axes: str, meaning: Meaning) -> Window:
    """Turn any window of a part, as tifffile decodes it, into bands and a mask."""
    samples = arrange(stored, axes)
    tinted = meaning.palette is not None and samples.shape[-2] > 1  # a channel's display colour
    if tinted or samples.shape[-1] != meaning.samples:  # or planes stored as if they were colours
        meaning = replace(
            meaning, photometric=PHOTOMETRIC.MINISBLACK, palette=None, alpha_samples=()
        )
    bands, mask = interpret(samples, meaning)
    bands = bands.reshape(*bands.shape[:-2], -1)
    return bands, None if mask is None else np.asarray(mask.any(axis=-1))


def check_complete(part: Part) -> None:
    """Refuse a part whose data is not all there: tifffile would fill the gaps with zeros."""
    for page in [part] if isinstance(part, TiffPage) else part.pages:
        if page is None:
            raise UnreadableError("some planes are missing; keep the files of a set together")
        end = max(map(add, page.dataoffsets, page.databytecounts))
        if end > page.parent.filehandle.size:
            raise UnreadableError(TRUNCATED)


def _read_part(part: Part) -> Window:
    check_complete(part)
    page = part.keyframe
    meaning = meaning_of(page)
    if is_subsampled(page):
        return bands_of(_decode_subsampled(part), "YXS", meaning)
    if meaning.nodata is not None:
        page.nodata = meaning.nodata  # what tifffile puts in the tiles that a sparse file omits
    return bands_of(part.asarray(maxworkers=1).reshape(part.shape), axes_of(part), meaning)


def _decode_subsampled(part: Part) -> np.ndarray:
    if not isinstance(part, TiffPage) or part.tags.valueof(ORIENTATION_TAG, UPRIGHT) != UPRIGHT:
        raise UnreadableError("this kind of subsampled YCbCr is not supported; export it as RGB")
    data = Path(part.parent.filehandle.path).read_bytes()
    return imagecodecs.tiff_decode(data, index=part.index, asrgb=True)[..., :3]


def stacked(planes: list[Window]) -> Window:
    if len(planes) == 1:
        return planes[0]
    volume = np.stack([bands for bands, _ in planes])
    if all(mask is None for _, mask in planes):
        return volume, None
    everywhere = np.ones(volume.shape[1:-1], bool)
    return volume, np.stack([everywhere if mask is None else mask for _, mask in planes])

"""Which pages of a TIFF file make up its image, and what their axes are. Nothing is decoded."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from tifffile import PLANARCONFIG, TiffFile, TiffPage, TiffPageSeries

from bmsseg.io.messages import TRUNCATED, UnreadableError, logged, notice
from bmsseg.io.orientation import ORIENTATION_TAG, TRANSPOSED, UPRIGHT
from bmsseg.io.tiff.geo import read_geotags, read_nodata
from bmsseg.io.tiff.spacing import read_spacing

# tifffile's letters: channels, wavelengths and samples; depth, page number and unnamed.
_BAND_AXES = "CES"
_PLANE_AXES = "ZIQ"
# tifffile logs these and carries on, with pages or tags left out or filled with zeros.
_SIGNS_OF_LOSS = ("invalid page offset", "invalid offset", "invalid value offset", "corrupted")

Part = TiffPage | TiffPageSeries


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """The image in an open file. Overviews and thumbnails are left out."""

    parts: tuple[Part, ...]  # one page, one hyperstack, or the pages of a plain stack
    mask_page: TiffPage | None  # GDAL's internal mask
    shape: tuple[int, ...]  # spatial, as stored
    orientation: int
    metadata: dict[str, Any]  # spacing, unit, nodata and geotags, as `Picture` takes them


def layout_of(tiff: TiffFile) -> Layout:
    """Find the image in an open file, or refuse it. Call it inside `reading`."""
    if len(tiff.pages) == 0:
        raise UnreadableError(TRUNCATED)
    parts, masks = _plain_pages(tiff) if _is_plain(tiff) else (_first_series(tiff), [])
    if any(sign in line for line in logged() for sign in _SIGNS_OF_LOSS):
        raise UnreadableError("the file is truncated or damaged; copy or export it again")
    shape = (*([len(parts)] if len(parts) > 1 else []), *_spatial_shape(parts[0]))
    page = parts[0].keyframe
    geotags = read_geotags(page)
    # GDAL ignores the orientation, and the transform refers to the pixels as they are stored.
    orientation = UPRIGHT if geotags else int(page.tags.valueof(ORIENTATION_TAG, UPRIGHT))
    spacing, unit = read_spacing(tiff, len(shape))
    if spacing and orientation in TRANSPOSED:
        spacing = (*spacing[:-2], spacing[-1], spacing[-2])
    return Layout(
        parts=tuple(parts),
        mask_page=next((mask for mask in masks if mask.shape == shape), None),
        shape=shape,
        orientation=orientation,
        metadata={
            "spacing": spacing,
            "unit": unit,
            "nodata": read_nodata(page),
            "geotags": geotags,
        },
    )


def axes_of(part: Part) -> str:
    """The part's axes, with S for a band axis that is stored as the samples of a pixel."""
    axes, page = part.axes, part.keyframe
    if page.samplesperpixel == 1 or "S" in axes:
        return axes
    position = len(axes) - (1 if page.planarconfig == PLANARCONFIG.CONTIG else len(page.shape))
    if position < 0 or axes[position] not in _BAND_AXES:
        return axes
    return axes[:position] + "S" + axes[position + 1 :]


def arrange(stored: np.ndarray, axes: str) -> np.ndarray:
    """Reorder any window of a part to ([planes,] rows, columns, channels, samples)."""
    kept = [i for i, axis in enumerate(axes) if axis in "YX" or stored.shape[i] > 1]
    stored = stored.reshape([stored.shape[i] for i in kept])
    names = [axes[i] for i in kept]
    groups = [
        [i for i, name in enumerate(names) if name in group]
        for group in (_PLANE_AXES, "Y", "X", "CE", "S")
    ]
    shape = [int(np.prod([stored.shape[i] for i in group])) for group in groups]
    ordered = stored.transpose([i for group in groups for i in group])
    return ordered.reshape(shape if groups[0] else shape[1:])


def _is_plain(tiff: TiffFile) -> bool:
    """Whether the pages are all there is to know, with no dialect to give them more axes."""
    first = tiff.series[0]
    if first.kind in ("shaped", "imagej"):
        return (first.axes, first.shape) == (first.keyframe.axes, first.keyframe.shape)
    return first.kind in ("generic", "uniform", "geotiff")


def _plain_pages(tiff: TiffFile) -> tuple[list[Part], list[TiffPage]]:
    """The full-size pages that are like the first, and the pages that are masks."""
    pages = [page.aspage() for page in tiff.pages]
    images = [page for page in pages if not (page.is_reduced or page.is_mask)]
    if not images and pages[0].subifds:
        raise UnreadableError("it looks like a camera's raw file; develop it to TIFF or JPEG")
    images = images or pages[:1]
    alike: list[Part] = [page for page in images if _kind(page) == _kind(images[0])]
    if len(alike) < len(images):
        notice(
            f"its {len(images)} pages differ in size or type; "
            f"only the {len(alike)} like the first are used"
        )
    return alike, [page for page in pages if page.is_mask and page is not alike[0]]


def _kind(page: TiffPage) -> tuple[Any, ...]:
    return page.shape, page.dtype, page.photometric, page.extrasamples


def _first_series(tiff: TiffFile) -> list[Part]:
    if len(tiff.series) > 1:
        notice(f"it holds {len(tiff.series)} images; only the first is used")
    return [tiff.series[0]]


def _spatial_shape(part: Part) -> tuple[int, ...]:
    sizes = list(zip(part.axes, part.shape, strict=True))
    beyond = [(axis, size) for axis, size in sizes if size > 1 and axis not in "YX" + _BAND_AXES]
    if any(axis == "T" for axis, _ in beyond):
        raise UnreadableError(
            f"it has a time axis of {dict(beyond)['T']} frames; save each frame as a file "
            "and use bmsseg batch, or relabel the axis as Z if it is depth"
        )
    if len(beyond) > 1 or any(axis not in _PLANE_AXES for axis, _ in beyond):
        raise UnreadableError(
            f"its axes {part.axes} {part.shape} are not those of one image or volume; "
            "save it with axes among Z, C, Y and X"
        )
    return (*(size for _, size in beyond), dict(sizes)["Y"], dict(sizes)["X"])

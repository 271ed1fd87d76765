"""Results and pictures as compact text, which `assets/result.js` unpacks."""

import zlib
from base64 import b64encode
from typing import Any

import imagecodecs
import numpy as np

from bmsseg.pipeline.segmentation import Segmentation, result_of
from bmsseg.render.mean import mean_image

_DEFLATE_LEVEL = 3  # higher levels take several times as long to save a tenth
_MOST_BANDS_SHOWN = 16  # in the tip beside the pointer
_THUMBNAIL_SIDE = 240


def packed_result(base: Segmentation, *, with_means: bool) -> dict[str, Any]:
    """The label map as runs, the merges of cuts, and the borders in the order that they fall."""
    labels = base.labels.ravel()
    starts = np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))
    parents, levels = base.tree
    merges = levels[base.n_regions :]
    return {
        "size": base.n_regions,
        "runLeaves": packed(labels[starts], "<u4"),
        "runLengths": packed(np.diff(starts, append=labels.size), "<u4"),
        "parents": packed(parents, "<u4"),
        "percentLevels": packed(np.rint(100 * merges[np.isfinite(merges)]), "u1"),
        "borders": packed(result_of(base).tree().spreader.pairs.T, "<u4"),
        "bandMeans": packed(_band_means(base) if with_means else [], "<f4"),
    }


def _band_means(base: Segmentation) -> Any:
    means = [column for name, column in base.table().items() if name.startswith("mean_")]
    return np.stack(means, 1) if len(means) <= _MOST_BANDS_SHOWN else []


def packed(values: Any, dtype: str) -> str:
    with np.errstate(over="ignore"):  # a mean beyond float32 shows as infinity
        data = np.asarray(values, dtype).tobytes()
    return b64encode(zlib.compress(data, _DEFLATE_LEVEL)).decode()


def packed_picture(rgb: np.ndarray, used: np.ndarray) -> str:
    """A PNG in base 64, transparent where it is masked."""
    pixels = (
        rgb if used.all() else np.dstack([rgb, np.full_like(rgb[..., 0], 255)]) * used[..., None]
    )
    png = imagecodecs.png_encode(np.ascontiguousarray(pixels), level=_DEFLATE_LEVEL)
    return b64encode(png).decode()


def thumbnail_window(used: np.ndarray, side: int) -> tuple[slice, slice]:
    """A thinned-out window about the middle one of the pixels in use."""

    def middle(counts: np.ndarray) -> int:
        return int(np.searchsorted(counts.cumsum(), counts.sum() / 2))

    row = middle(used.sum(1))
    step = -(-min(side, max(used.shape)) // _THUMBNAIL_SIDE)
    spans = []
    for centre, length in zip((row, middle(used[row])), used.shape, strict=True):
        start = max(min(centre - side // 2, length - side), 0)
        spans.append(slice(start, start + side, step))
    return spans[0], spans[1]


def packed_thumbnail(rgb: np.ndarray, labels: np.ndarray) -> str:
    """Each region in its mean colour."""
    return packed_picture(mean_image(rgb, labels, int(labels.max())), labels > 0)

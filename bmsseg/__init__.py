"""Image segmentation by joint spatial-range blurring mean shift."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmsseg._version import __version__

if TYPE_CHECKING:
    from bmsseg.batch.folder import segment_folder
    from bmsseg.convergence import Convergence, Trace
    from bmsseg.errors import BmssegWarning
    from bmsseg.estimator import BlurringMeanShift
    from bmsseg.io.read import read_image, read_mask
    from bmsseg.picture import Picture
    from bmsseg.pipeline.in_memory import segment, suggest_bandwidths
    from bmsseg.pipeline.segmentation import Segmentation
    from bmsseg.points import Clustering, blurring_mean_shift
    from bmsseg.tiled.segment import segment_tiled

# Names load on first use, so that `bmsseg --help` never waits for Numba.
_HOMES = {
    "BlurringMeanShift": "estimator",
    "BmssegWarning": "errors",
    "Clustering": "points",
    "Convergence": "convergence",
    "Picture": "picture",
    "Segmentation": "pipeline.segmentation",
    "Trace": "convergence",
    "blurring_mean_shift": "points",
    "read_image": "io.read",
    "read_mask": "io.read",
    "segment": "pipeline.in_memory",
    "segment_folder": "batch.folder",
    "segment_tiled": "tiled.segment",
    "suggest_bandwidths": "pipeline.in_memory",
}

__all__ = [
    "BlurringMeanShift",
    "BmssegWarning",
    "Clustering",
    "Convergence",
    "Picture",
    "Segmentation",
    "Trace",
    "__version__",
    "blurring_mean_shift",
    "read_image",
    "read_mask",
    "segment",
    "segment_folder",
    "segment_tiled",
    "suggest_bandwidths",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bmsseg' has no attribute {name!r}")
    return getattr(import_module(f"bmsseg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*_HOMES, "__version__"})

"""Image segmentation by joint spatial-range blurring mean shift."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmsseg._version import __version__
from bmsseg.base.former_modules import restore_former_modules

if TYPE_CHECKING:
    from bmsseg.base.convergence import Convergence, Trace
    from bmsseg.base.errors import BmssegWarning
    from bmsseg.base.picture import Picture
    from bmsseg.batch.folder import segment_folder
    from bmsseg.clustering.estimator import BlurringMeanShift
    from bmsseg.clustering.points import Clustering, blurring_mean_shift
    from bmsseg.io.read import read_image, read_mask
    from bmsseg.learn.scoring import score
    from bmsseg.learn.training import train
    from bmsseg.learn.tuning import tune
    from bmsseg.pipeline.from_labels import from_labels
    from bmsseg.pipeline.segment import segment, smooth, suggest_bandwidths
    from bmsseg.pipeline.segmentation import Segmentation
    from bmsseg.tiled.segment import segment_tiled

# Names load on first use, so that `bmsseg --help` never waits for NumPy.
_HOMES = {
    "BlurringMeanShift": "clustering.estimator",
    "BmssegWarning": "base.errors",
    "Clustering": "clustering.points",
    "Convergence": "base.convergence",
    "Picture": "base.picture",
    "Segmentation": "pipeline.segmentation",
    "Trace": "base.convergence",
    "blurring_mean_shift": "clustering.points",
    "from_labels": "pipeline.from_labels",
    "read_image": "io.read",
    "read_mask": "io.read",
    "score": "learn.scoring",
    "segment": "pipeline.segment",
    "segment_folder": "batch.folder",
    "segment_tiled": "tiled.segment",
    "smooth": "pipeline.segment",
    "suggest_bandwidths": "pipeline.segment",
    "train": "learn.training",
    "tune": "learn.tuning",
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
    "from_labels",
    "read_image",
    "read_mask",
    "score",
    "segment",
    "segment_folder",
    "segment_tiled",
    "smooth",
    "suggest_bandwidths",
    "train",
    "tune",
]

restore_former_modules(sys.modules[__name__])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bmsseg' has no attribute {name!r}")
    return getattr(import_module(f"bmsseg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*_HOMES, "__version__"})

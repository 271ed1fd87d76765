"""Image segmentation by joint spatial-range blurring mean shift."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmsseg._version import __version__

if TYPE_CHECKING:
    from bmsseg.base.errors import BmssegWarning
    from bmsseg.image.picture import Picture
    from bmsseg.io.read import read_image, read_mask
    from bmsseg.jobs.batch.folder import segment_folder
    from bmsseg.learn.scoring import score
    from bmsseg.learn.training import train
    from bmsseg.learn.tuning import tune
    from bmsseg.meanshift.convergence import Convergence, Trace
    from bmsseg.meanshift.estimator import BlurringMeanShift
    from bmsseg.meanshift.points import Clustering, blurring_mean_shift
    from bmsseg.pipeline.segment import from_labels, segment, smooth, suggest_bandwidths
    from bmsseg.pipeline.segmentation import Segmentation
    from bmsseg.pipeline.tiled.segment import segment_tiled
    from bmsseg.pipeline.video import segment_video

# Names load on first use, so that `bmsseg --help` never waits for NumPy.
_HOMES = {
    "BlurringMeanShift": "meanshift.estimator",
    "BmssegWarning": "base.errors",
    "Clustering": "meanshift.points",
    "Convergence": "meanshift.convergence",
    "Picture": "image.picture",
    "Segmentation": "pipeline.segmentation",
    "Trace": "meanshift.convergence",
    "blurring_mean_shift": "meanshift.points",
    "from_labels": "pipeline.segment",
    "read_image": "io.read",
    "read_mask": "io.read",
    "score": "learn.scoring",
    "segment": "pipeline.segment",
    "segment_folder": "jobs.batch.folder",
    "segment_tiled": "pipeline.tiled.segment",
    "segment_video": "pipeline.video",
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
    "segment_video",
    "smooth",
    "suggest_bandwidths",
    "train",
    "tune",
]


class _FormerModules:
    """Python asks this last, for a module that does not exist. An old pickle may name one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if not name.startswith("bmsseg."):
            return None
        from bmsseg.pipeline.old_pickles import former_module

        return former_module(name)


sys.meta_path.append(_FormerModules())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bmsseg' has no attribute {name!r}")
    return getattr(import_module(f"bmsseg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*_HOMES, "__version__"})

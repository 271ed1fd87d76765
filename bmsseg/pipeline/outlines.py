"""Have a criterion's network read the working copy of a photograph."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bmsseg.features.lab import to_srgb
from bmsseg.networks import photograph

Reader = Callable[[np.ndarray], np.ndarray]  # from bands × rows × columns of Lab to an output

_kept: ContextVar[list[np.ndarray] | None] = ContextVar("kept", default=None)


@contextmanager
def one_reading() -> Iterator[None]:
    """For results of one photograph that differ only in their radii: it is read once."""
    token = _kept.set([])
    try:
        yield
    finally:
        _kept.reset(token)


def read_outlines(lab: np.ndarray, criterion: str, workers: int | None) -> np.ndarray:
    if kept := _kept.get():
        return kept[0]
    if criterion == "deep":
        from bmsseg.networks import deep

        weights = photograph.shipped_weights(deep.WEIGHTS)
        output = deep.read_photograph(lab, deep_patches(lab, workers), weights)
    else:
        output = photograph.read_photograph(lab, photograph.shipped_weights(photograph.WEIGHTS))
    if kept is not None:
        kept.append(output)
    return output


def deep_patches(lab: np.ndarray, workers: int | None) -> np.ndarray:
    from bmsseg.io.pretrained import dinov2_weights
    from bmsseg.networks.deep import patches_of

    colours = to_srgb(lab.reshape(len(lab), -1).T).reshape(*lab.shape[1:], -1)
    return patches_of(np.broadcast_to(colours, (*lab.shape[1:], 3)), dinov2_weights(), workers)

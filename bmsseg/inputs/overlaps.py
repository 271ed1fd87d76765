"""Objects that may overlap, as one label image and as further ones that hold each of them whole."""

from collections.abc import Iterable, Sequence

import numpy as np

_MOST_LAYERS = 16


def whole_layers(
    labels: np.ndarray, objects: Iterable[tuple[int, np.ndarray]], name: str
) -> list[np.ndarray]:
    """Label images for those objects that lack some pixels in `labels`. In each, none overlap.

    An object is its number and its flat indices. One that is all covered gets a pixel of `labels`
    back, so that it is there to be counted.
    """
    objects, layers = list(objects), list[np.ndarray]()
    _uncover(labels, objects)
    for number, pixels in objects:
        if 0 < np.count_nonzero(labels.take(pixels) == number) < len(pixels):
            layer = next((each for each in layers if not each.take(pixels).any()), None)
            if layer is None:
                if len(layers) == _MOST_LAYERS:
                    raise ValueError(
                        f"in {name}, over {_MOST_LAYERS} objects lie on top of each other: if they "
                        "are of several images or frames, save those of each by themselves"
                    )
                layers.append(layer := np.zeros(labels.shape, labels.dtype))
            layer.put(pixels, number)
    return layers


def _uncover(labels: np.ndarray, objects: Sequence[tuple[int, np.ndarray]]) -> None:
    shown = (pixels[labels.take(pixels) == number][:1] for number, pixels in objects)
    firsts = [each.tolist() for each in shown]
    taken = {pixel for first in firsts for pixel in first}  # each object keeps one
    for (number, pixels), first in zip(objects, firsts, strict=True):
        if not first and (free := next((p for p in pixels if p not in taken), None)) is not None:
            labels.put(free, number)
            taken.add(free)

"""One small palette for a whole video."""

import cv2
import numpy as np

from bmsseg.base.options import Options
from bmsseg.colour import lab
from bmsseg.image.arrays import as_picture
from bmsseg.io.video import Clip
from bmsseg.pipeline.resolving import Layers, resolve
from bmsseg.pipeline.result import Result
from bmsseg.render.poster import class_means, palette_classes

_SAMPLED_FRAMES, _SAMPLES = 100, 20_000
_MEDIAN_SIDE = 5  # so that a sample is more like a region's mean than like a pixel
_NEARER = 0.8  # a region takes another colour only at this share of the distance to its own


class VideoPoster:
    """It takes the palette from samples of the whole clip, before any frame is segmented."""

    def __init__(self, clip: Clip, options: Options, layers: Layers, n_colours: int) -> None:
        step, random, samples = -(-clip.n_frames // _SAMPLED_FRAMES), np.random.default_rng(0), []
        for each in clip.frames(step):
            frame = resolve(as_picture(each.pixels, options), options, layers=layers)[0].whole(0)
            pixels = cv2.medianBlur(frame.pixels[0], _MEDIAN_SIDE).reshape(-1, 3)
            if frame.mask is not None and frame.mask.any():
                pixels = pixels[frame.mask.ravel()]
            count = _SAMPLES * step // clip.n_frames
            samples.append(pixels[random.integers(len(pixels), size=count)])
        colours, counts = np.unique(np.concatenate(samples), axis=0, return_counts=True)
        classes = palette_classes(_in_lab(colours), counts, n_colours)
        self._palette = np.rint(class_means(colours, counts, classes)).astype(np.uint8)
        self._centres = _in_lab(self._palette)
        self._numbers = self._classes = np.zeros(1, np.intp)  # of the frame before

    def colours_of(self, result: Result) -> np.ndarray:
        """Row k is for label k. The frames have to come in order."""
        numbers, means = result.numbers[0], _in_lab(result.palette())
        distances = np.linalg.norm(means[:, None] - self._centres, axis=-1)
        _, now, before = np.intersect1d(numbers, self._numbers, True, True)
        distances[now, self._classes[before]] *= _NEARER
        self._numbers, self._classes = numbers, distances.argmin(1)
        return self._palette[self._classes] * (numbers > 0)[:, None]


def _in_lab(colours: np.ndarray) -> np.ndarray:
    return lab.to_lab(np.ascontiguousarray(colours), lab.linear_table(255), np.ones(3)).T

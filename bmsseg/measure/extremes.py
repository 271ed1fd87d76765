"""The lowest and the highest value of each band in each region."""

import numpy as np

from bmsseg.blocks.executor import Executor
from bmsseg.blocks.grid import Block
from bmsseg.blocks.labels import FrameLabels
from bmsseg.inputs.frame import Frame


def measure_extremes(executor: Executor, index: int, labels: FrameLabels) -> np.ndarray:
    """The lowest, then the highest; each labels from 1 × bands. NaN where a label has no pixel."""
    lowest, highest = ends = np.full((2, labels.n_labels + 1, executor.n_bands), np.inf)
    highest *= -1
    with np.errstate(invalid="ignore"):  # a band not in use can hold anything
        for of_runs, lows, highs in executor.map_tiles(_of_tile, index, labels, "core"):
            for band in range(executor.n_bands):
                np.minimum.at(lowest[:, band], of_runs, lows[:, band].astype(float))
                np.maximum.at(highest[:, band], of_runs, highs[:, band].astype(float))
    return np.where(lowest > highest, np.nan, ends)[:, 1:]


def _of_tile(tile: Block, window: Frame, labels: FrameLabels) -> tuple[np.ndarray, ...]:
    """The label and the extremes of each run of pixels."""
    flat = labels.array(tile.core).ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    pixels = window.pixels if window.true_values is None else window.true_values
    pixels = pixels.reshape(len(flat), -1)
    lows = highs = pixels
    if window.gaps is not None:
        gaps = window.gaps.reshape(pixels.shape)
        lows, highs = np.where(gaps, np.inf, pixels), np.where(gaps, -np.inf, pixels)
    return flat[starts], np.minimum.reduceat(lows, starts), np.maximum.reduceat(highs, starts)

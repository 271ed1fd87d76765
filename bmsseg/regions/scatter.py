"""Labels that stand for several objects: a class, or a number that was used again."""

import numpy as np

from bmsseg.base.balls import equivalent_diameter
from bmsseg.regions.pieces import find_pieces, runs_of_labels

_SPECK = 0.1  # of a label's largest piece


def scattered_labels(labels: np.ndarray) -> np.ndarray:
    """Those with a piece whose centre is more than both widths from that of their largest."""
    runs = runs_of_labels(labels)
    volume, pieces = runs.raster, find_pieces(runs)
    owners, areas = np.zeros(len(pieces.areas), np.int64), np.maximum(pieces.areas, 1)
    owners[pieces.of_runs] = runs.values
    lengths = np.diff(runs.starts, append=volume.size).astype(float)
    middles = np.array(np.unravel_index(runs.starts, volume.shape), float)
    middles[-1] += lengths / 2
    centres = np.array([np.bincount(pieces.of_runs, at * lengths) for at in middles]) / areas
    order = np.lexsort((-areas.astype(np.int64), owners))
    largest = order[owners[order].searchsorted(owners)]
    widths = equivalent_diameter(areas, 2 + (len(volume) > 1))
    apart = np.linalg.norm(centres - centres[:, largest], axis=0) > widths + widths[largest]
    return np.unique(owners[apart & (owners > 0) & (areas >= _SPECK * areas[largest])])

"""Scribbles as a person might draw them, simulated from a segmentation."""

import numpy as np
from scipy import ndimage

SMALLEST = 0.01  # of the image; a smaller segment gets no stroke, and is not scored
_MARGIN = 0.4  # of a segment's depth: strokes keep that far from its outline


def strokes(truth: np.ndarray) -> np.ndarray:
    """In each segment, a straight stroke along its long axis and through its deepest point."""
    markers, places = np.zeros_like(truth), np.indices(truth.shape).transpose(1, 2, 0)
    for value in np.flatnonzero(np.bincount(truth.ravel()) >= SMALLEST * truth.size):
        depth = ndimage.distance_transform_edt(np.pad(truth == value, 1))[1:-1, 1:-1]
        across = np.linalg.eigh(np.cov(places[depth > 0].T))[1][:, 0]
        deepest = np.unravel_index(depth.argmax(), depth.shape)
        line = (abs((places - deepest) @ across) < 1.5) & (depth > _MARGIN * depth.max())
        pieces = ndimage.label(line)[0]
        markers[pieces == pieces[deepest]] = value
    return markers


def mean_iou(labels: np.ndarray, truth: np.ndarray, markers: np.ndarray) -> float:
    values = np.unique(markers[markers > 0])
    scored = np.isin(truth, values)
    pairs = ((labels[scored] == value, truth[scored] == value) for value in values)
    return float(np.mean([(ours & true).sum() / (ours | true).sum() for ours, true in pairs]))

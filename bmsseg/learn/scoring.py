"""`score`"""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bmsseg.base.picture import Picture
from bmsseg.base.picture_parts import without_bands
from bmsseg.io.drawings.opening import reader_of
from bmsseg.io.label_maps import edited_maps, label_maps
from bmsseg.learn.examples import named, paired, truth_of
from bmsseg.learn.overlaps import Scores, overlaps, pooled, scores_of
from bmsseg.options import SWITCH
from bmsseg.pipeline.segmentation import Segmentation, result_of


def score(labels: Any, truth: Any, partial: bool = False) -> dict[str, float]:
    """Compare labels with the truth, as objects and as partitions.

    Parameters
    ----------
    labels, truth : array, Segmentation or path; or a list or a folder of each
        Numbers, colours, a binary mask or a file of outlines. 0 is no object. Files pair by name.
    partial : bool, default False
        0 in the truth means unlabelled. Those pixels are left out, and so is an object that lies
        mostly on them.

    Returns
    -------
    dict
        `f1`, `precision` and `recall` of the objects, which match above an IoU of 0.5, with the
        counts `matches`, `found` and `true`; `mean_ap`, the mean of matches / (found + true −
        matches) over IoU 0.5 to 0.95; `covering`, `rand_index`, and `vi` in bits.

    Examples
    --------
    >>> import bmsseg
    >>> scores = bmsseg.score([[1, 1, 0, 2, 2, 0, 3]], [[1, 1, 0, 2, 2, 2, 0]])
    >>> scores["matches"], scores["found"], scores["true"], scores["f1"]
    (2, 3, 2, 0.8)
    """
    each = score_each(labels, truth, SWITCH.check("partial", partial))
    return pooled([frame for _, frames in each for frame in frames])


def score_each(
    labels: Any,
    truth: Any,
    partial: bool,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[tuple[str, list[Scores]]]:
    """Each image's name, and the scores of its frames. Only one pair is in memory at a time."""
    pairs, rows = paired(labels, truth), []
    for index, (ours, theirs) in enumerate(pairs):
        names = named(ours, "labels", index), named(theirs, "truth", index)
        found, header = _frames_of(ours, theirs, names)
        truths = truth_of(theirs, header, names)
        rows.append(
            (names[0], [scores_of(table, partial) for table in map(overlaps, found, truths)])
        )
        progress(index + 1, len(pairs))
    return rows


def _frames_of(labels: Any, truth: Any, names: tuple[str, str]) -> tuple[list[np.ndarray], Picture]:
    """With their header. Outlines take their size from the truth."""
    like = None
    if isinstance(labels, str | PathLike) and reader_of(Path(labels)):
        like = label_maps(truth, names[1]).header
    elif isinstance(labels, Segmentation):  # it knows its place on a map, and what is time
        header = result_of(labels).header
        header = replace(without_bands(header, -1), pixels=labels.labels)
        return edited_maps(labels.labels, header).frames, header
    maps = label_maps(labels, names[0], like)
    return maps.frames, maps.header

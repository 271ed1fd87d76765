"""`score`"""

from collections.abc import Callable
from typing import Any

from bmsseg.learn.examples import frame_by_frame, labels_of, named, paired, truth_of
from bmsseg.learn.overlaps import Scores, overlaps, pooled, scores_of
from bmsseg.options import SWITCH


def score(labels: Any, truth: Any, partial: bool = False) -> dict[str, float]:
    """Compare labels with the truth, as objects and as partitions.

    Parameters
    ----------
    labels, truth : array, Segmentation or path; or a list or a folder of each
        Numbers, colours or a binary mask. 0 is no object. Files pair by name.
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
        found = labels_of(ours, names[0])
        truths = frame_by_frame(truth_of(theirs, names[1]), [f.shape for f in found], names)
        rows.append(
            (names[0], [scores_of(table, partial) for table in map(overlaps, found, truths)])
        )
        progress(index + 1, len(pairs))
    return rows

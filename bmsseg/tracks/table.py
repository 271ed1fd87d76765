"""The table with a row for each track."""

import numpy as np


def track_table(
    labels: np.ndarray,
    frames: np.ndarray,
    centres: np.ndarray,
    parents: np.ndarray,
    unit: tuple[str, np.ndarray] | None,
    seconds: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """From a row for each object, in the order of the frames. `parents` has one for each track.

    `centres` are in pixels. `unit` is the name of a true one, with the centres in that.
    """
    order = np.argsort(labels, stable=True)
    tracks, firsts, counts = np.unique(labels[order], return_index=True, return_counts=True)
    first, last = order[firsts], order[firsts + counts - 1]
    table = {"label": tracks, "parent": parents[tracks], "first_frame": frames[first]}
    table |= {"last_frame": frames[last], "n_frames": counts}
    spans = np.where(counts > 1, frames[last] - frames[first], np.nan)
    if seconds is not None:
        table |= {"start_s": seconds[first], "duration_s": seconds[last] - seconds[first]}
    by_ending = {"": centres, f"_{unit[0]}": unit[1]} if unit else {"": centres}
    for ending, places in by_ending.items():
        steps = np.linalg.norm(np.diff(places[order], axis=0, prepend=0), axis=1)
        steps[firsts] = 0
        path = np.bincount(np.arange(len(tracks)).repeat(counts), steps, len(tracks))
        table[f"path_length{ending}"] = path
        table[f"displacement{ending}"] = np.linalg.norm(places[last] - places[first], axis=1)
        table[f"speed{ending}_per_frame" if ending else "speed"] = path / spans
        if seconds is not None:
            durations = np.where(counts > 1, table["duration_s"], np.nan)
            table[f"speed{ending or '_px'}_per_s"] = path / durations
    return table

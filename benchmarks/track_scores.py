"""Link and division F1 of tracks, against true ones."""

from collections import defaultdict

import numpy as np

from benchmarks import labelled
from bmsseg import read_image
from bmsseg.learn.scoring import overlaps

EPIDERMIS = labelled.ROOT / "epidermis"


def epidermis() -> tuple[np.ndarray, dict[int, int]]:
    """The true tracks, and each daughter's parent."""
    lineage = np.loadtxt(EPIDERMIS / "lineage.txt", int)
    parents = {track: parent for track, _, _, parent in lineage.tolist() if parent}
    return read_image(EPIDERMIS / "tracks.tif").pixels, parents


def shuffled(tracks: np.ndarray, seed: int = 0) -> np.ndarray:
    """With other numbers in each frame."""
    rng, count = np.random.default_rng(seed), int(tracks.max())
    return np.array([np.append(0, rng.permutation(count) + 1)[frame] for frame in tracks], np.int32)


def parents_in(table: dict) -> dict[int, int]:
    pairs = zip(table["label"].tolist(), table["parent"].tolist(), strict=True)
    return {track: parent for track, parent in pairs if parent}


def _matches(found: np.ndarray, truth: np.ndarray) -> dict[int, int]:
    """The true object of each found one, at an IoU above 0.5; or else its own number, negated."""
    table = overlaps(found, truth)
    unmatched = {number: -number for number in table.found.tolist() if number}
    ours, theirs, _ = table.matches()
    return unmatched | dict(zip(ours.tolist(), theirs.tolist(), strict=True))


def _events(names: list[dict[int, int]], parents: dict[int, int]) -> tuple[set, set]:
    """Links between frames that follow each other, and divisions, by their objects' true names."""
    links, last, daughters = set(), {}, defaultdict(list)
    for frame, own in enumerate(names):
        for track, name in own.items():
            before = last.get(track) or last.get(parents.get(track))
            if before and before[0] == frame - 1:
                links.add((frame, before[1], name))
            if before and track not in last:
                daughters[parents[track]].append((frame, name))
        last |= {track: (frame, name) for track, name in own.items()}
    pairs = [pair for pair in daughters.values() if len(pair) == 2]
    return links, {(first[0], frozenset([first[1], second[1]])) for first, second in pairs}


def counts(
    found: np.ndarray, parents: dict, truth: np.ndarray, true_parents: dict, late: int = 1
) -> np.ndarray:
    """For links and for divisions: how many are right, found and true. They add up over films.

    A division is right if it has the true daughters, in the true frame or up to `late` frames on.
    """
    ours = _events(list(map(_matches, found, truth)), parents)
    theirs = _events([{n: n for n in np.unique(f[f > 0]).tolist()} for f in truth], true_parents)
    allowed = {(frame + k, pair) for frame, pair in theirs[1] for k in range(late + 1)}
    right = ours[0] & theirs[0], ours[1] & allowed
    return np.array([list(map(len, sets)) for sets in zip(right, ours, theirs, strict=True)])


def f1(counted: np.ndarray) -> np.ndarray:
    """Of links, and of divisions."""
    return 2 * counted[:, 0] / np.maximum(counted[:, 1:].sum(1), 1)

"""Agreement with people's outlines on BSDS500: `python -m benchmarks.quality [--no-peers]`."""

import argparse
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cv2
import numpy as np
from skimage.segmentation import felzenszwalb, quickshift, slic

import bmsseg
from benchmarks import bsds, scores
from benchmarks.measure import print_table

# Each peer gets the best of these settings for each score, chosen on the split itself.
PEERS = {
    felzenszwalb: [
        {"scale": (150, 300, 550), "sigma": (0.8, 1.5), "min_size": (800, 2500)},
        {"scale": (350, 550, 850), "sigma": (0.5, 0.8), "min_size": (300, 800)},
    ],
    slic: [
        {"n_segments": (4, 7, 12, 20), "compactness": (3, 8, 20), "sigma": (2,)},
        {"n_segments": (2, 4, 7), "compactness": (1, 3), "sigma": (2, 6)},
    ],
    quickshift: [{"kernel_size": (6, 10), "max_dist": (25, 40, 70), "ratio": (1.0,)}],
}
QUICKSHIFT_SHRINK = 4  # it is run on smaller copies, as a kernel this wide would take hours


def enlarged(image: np.ndarray, zoom: int = 4) -> np.ndarray:
    large = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    return (
        (large + np.random.default_rng(0).normal(0, 3, large.shape)).clip(0, 255).astype(np.uint8)
    )


def _tree_row(data: list, change: Callable[[np.ndarray], np.ndarray], criterion: str) -> list[str]:
    truths, rows = [pair[1] for pair in data], []
    for image, annotations in data:
        result = bmsseg.segment(change(image), criterion=criterion)
        zoom = len(result.labels) // len(image)
        rows.append(
            scores.level_scores(result, [t.repeat(zoom, 0).repeat(zoom, 1) for t in annotations])
        )
    best = scores.best_levels(np.array(rows), truths)
    return [*_formatted(best), f"{best['half']:.3f}", f"level {best['level']:.2f}"]


def _peer_scores(peer: Callable, settings: list[dict], pair: tuple) -> list[np.ndarray]:
    image, truths = pair
    size = image.shape[1::-1]
    if peer is quickshift:
        image = cv2.resize(
            image, [side // QUICKSHIFT_SHRINK for side in size], interpolation=cv2.INTER_AREA
        )
    results = (peer(image, **setting).astype(np.int32) for setting in settings)
    full = (cv2.resize(labels, size, interpolation=cv2.INTER_NEAREST_EXACT) for labels in results)
    return [scores.score(scores.overlaps(labels, truths)) for labels in full]


def _peer_row(data: list, peer: Callable) -> list[str]:
    settings = [
        dict(zip(grid, values, strict=True))
        for grid in PEERS[peer]
        for values in itertools.product(*grid.values())
    ]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(partial(_peer_scores, peer, settings), data))
    best = scores.best_scores(np.array(rows), [pair[1] for pair in data])
    chosen = ", ".join(f"{name} {value}" for name, value in settings[int(best["setting"])].items())
    return [*_formatted(best), "", chosen]


def _people_row(data: list) -> list[str]:
    """Each annotator against the other annotators of the same photograph."""
    truths = [pair[1] for pair in data]
    rows = [
        [scores.score(scores.overlaps(one, own[:k] + own[k + 1 :])) for k, one in enumerate(own)]
        for own in truths
    ]
    means = np.array([np.mean(row, 0, keepdims=True) for row in rows])
    return [*_formatted(scores.best_scores(means, truths)), "", ""]


def _formatted(best: dict[str, float]) -> list[str]:
    return [f"{best['covering']:.3f}", f"{best['pri']:.3f}", f"{best['vi']:.2f}"]


def _rows(data: list, peers: bool) -> Iterator[list[str]]:
    grey = partial(cv2.cvtColor, code=cv2.COLOR_RGB2GRAY)
    yield ["People", *_people_row(data)]
    for criterion in ("deep", "learned", "contrast"):
        yield [criterion, *_tree_row(data, np.asarray, criterion)]
    for criterion in ("deep", "learned"):
        yield [f"{criterion}, grey copies", *_tree_row(data, grey, criterion)]
    yield ["learned, enlarged 4× with noise", *_tree_row(data, enlarged, "learned")]
    for peer in PEERS if peers else ():
        yield [f"`{peer.__name__}`", *_peer_row(data, peer)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", default="val")
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    header = ["Method", "Covering", "PRI", "VI", "Covering at level 0.5", "Best covering at"]
    print_table(header, _rows(bsds.load(arguments.split), not arguments.no_peers))


if __name__ == "__main__":
    main()

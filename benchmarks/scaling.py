"""Large images: threads, time a pixel, and memory. Run `python -m benchmarks.scaling`."""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import bmsseg
from benchmarks.measure import mosaic, peak_bytes, print_table, seconds
from bmsseg.colour.plan import colour_grid

SMALL, LARGE = (950, 1264), (3000, 4000)
KINDS: dict[str, Callable[[int, int], np.ndarray]] = {
    "mosaic": mosaic,
    "constant": lambda *shape: np.full((*shape, 3), 120, np.uint8),
    "noise": lambda *shape: np.random.default_rng(0).integers(
        256, size=(*shape, 3), dtype=np.uint8
    ),
}


def _in_turns(runs: list[Callable[[], object]], rounds: int) -> list[float]:
    """Median seconds of each. They take turns, so that drift hits all alike."""
    return np.median([[seconds(run, 1) for run in runs] for _ in range(rounds)], 0).tolist()


def _times_a_pixel(images: list[np.ndarray], rounds: int) -> list[float]:
    times = _in_turns([partial(bmsseg.segment, image, workers=1) for image in images], rounds)
    return [taken / image[..., 0].size for taken, image in zip(times, images, strict=True)]


def _thread_rows(image: np.ndarray) -> Iterator[list[str]]:
    """Two processes share nothing but the machine, so they show what two threads can reach."""
    one, two = (partial(bmsseg.segment, image, workers=n) for n in (1, 2))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:

        def side_by_side() -> None:
            list(pool.map(_segment_mosaic, range(2)))

        side_by_side()
        alone, shared, both = _in_turns([one, two, side_by_side], 11)
    yield ["Two threads against one", f"{alone / shared:.2f}× as fast"]
    yield ["Two processes with an image each, against one", f"{2 * alone / both:.2f}× as fast"]


_large_mosaic = cache(partial(mosaic, *LARGE))


def _segment_mosaic(_: int) -> None:
    bmsseg.segment(_large_mosaic(), workers=1)


def _automatic_rows(image: np.ndarray) -> Iterator[list[str]]:
    for n in (1, 2):
        runs = [partial(bmsseg.segment, image, hs=hs, workers=n) for hs in (8, "auto")]
        fixed, automatic = _in_turns(runs, 7)
        yield [f'`hs="auto"` against `hs=8`, `workers={n}`', f"{fixed / automatic:.2f}× as fast"]


def _tree_time_a_pixel(image: np.ndarray, criterion: str) -> float:
    results = [bmsseg.segment(image, workers=1, criterion=criterion) for _ in range(2)]
    return seconds(lambda: results.pop().tree, len(results)) / image[..., 0].size


def _bytes_a_pixel(image: np.ndarray) -> float:
    """Peak memory above that of a tiny run, the image included."""
    with tempfile.TemporaryDirectory() as folder:
        peaks = []
        for part in (image[:64, :64], image):
            np.save(path := Path(folder) / "image.npy", part)
            peaks.append(
                peak_bytes(f"import bmsseg, numpy; bmsseg.segment(numpy.load({str(path)!r}))")
            )
    return (peaks[1] - peaks[0]) / image[..., 0].size


def _seam_density(image: np.ndarray, shift: int = 101) -> float:
    """Boundaries along the grid's lines, against the same lines moved away from any seam."""
    cuts = colour_grid((1, *image.shape[:2]), (1, 8, 8), 3).cuts[1:]
    results = (
        bmsseg.segment(image).labels[shift:, shift:],
        bmsseg.segment(image[shift:, shift:]).labels,
    )
    on_seams, elsewhere = (
        sum(
            np.count_nonzero(
                np.diff(labels, axis=axis).take(np.array(lines[1:-1]) - shift - 1, axis)
            )
            for axis, lines in enumerate(cuts)
        )
        for labels in results
    )
    return on_seams / elsewhere


def _rows() -> Iterator[list[str]]:
    for kind, make in KINDS.items():
        images = [make(*SMALL), make(*LARGE)]
        small, large = _times_a_pixel(images, 1 if kind == "noise" else 5)
        yield [
            f"Time a pixel, 12 against 1.2 megapixels: {kind}",
            f"{large / small:.2f}× ({large * 1e9:.0f} ns)",
        ]
        if kind == "mosaic":
            yield from _thread_rows(images[1])
            yield from _automatic_rows(images[1])
            yield ["Peak memory", f"{_bytes_a_pixel(images[1]):.0f} bytes a pixel"]
            for criterion in ("learned", "contrast"):
                small, large = (_tree_time_a_pixel(image, criterion) for image in images)
                yield [
                    f"Tree time a pixel, 12 against 1.2: {criterion}",
                    f"{large / small:.2f}× ({large * 1e9:.0f} ns)",
                ]
    photos, noise = _times_a_pixel([KINDS[kind](*SMALL) for kind in ("mosaic", "noise")], 5)
    yield ["Uniform noise against the mosaic, at 1.2 megapixels", f"{noise / photos:.1f}× the time"]
    flat = np.random.default_rng(0).normal(128, 40, LARGE).clip(0, 255).astype(np.uint8)
    for kind, image in {"mosaic": mosaic(*LARGE), "flat noise": flat}.items():
        yield [
            f"Boundary density on seams against elsewhere: {kind}",
            f"{_seam_density(image):.2f}×",
        ]


def main() -> None:
    bmsseg.segment(mosaic(*SMALL))
    print_table(["Measure", "Result"], _rows())


if __name__ == "__main__":
    main()

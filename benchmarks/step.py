"""One step against the processor's vector peak: `python -m benchmarks.step`."""

import numpy as np
from skimage.color import rgb2lab

from benchmarks import bsds
from benchmarks.measure import print_table, seconds
from bmsseg.colour.seeds import tile_seeds
from bmsseg.compiled.jit import compiled
from bmsseg.compiled.lanes import MOST_LANES, VECTOR_BYTES, load, multiply_add, registers, store
from bmsseg.meanshift.grid import find_neighbourhoods, lay_grid
from bmsseg.meanshift.kernels import KERNELS
from bmsseg.meanshift.step import Cloud, shift


@compiled
def _multiply_adds(values: np.ndarray, rounds: int) -> None:
    """Twelve independent chains, which keep the vector units full."""
    sums, factor = registers(values, 12), load(values, 0)
    for k in range(12):
        store(sums, (k, 0), load(values, k))
    for _ in range(rounds):
        for k in range(12):
            store(sums, (k, 0), multiply_add(factor, factor, load(sums, (k, 0))))
    for k in range(12):
        store(values, k * MOST_LANES, load(sums, (k, 0)))


def main() -> None:
    """The first step of the fast path, against the rate of bare multiply-adds."""
    photo = bsds.photographs()[0]
    colours = np.moveaxis(rgb2lab(photo) / 10, -1, 0)[:, None].astype(np.float32, order="C")
    cloud = Cloud(*tile_seeds(colours, (8.0, 8.0), None, None, (0, 0, 0), drafts=True)[:3])
    grid = lay_grid(cloud.points.min(0), cloud.points.max(0), (0, 1), 1)
    near = find_neighbourhoods(cloud, np.arange(len(cloud.points), dtype=np.uint32), grid)
    rounds, buffer = 10**6, np.zeros(12 * MOST_LANES, np.float32)
    pairs = near.pairs / seconds(lambda: shift(near, KERNELS["epanechnikov"], 1.0, 0.4), 50)
    peak = 12 * rounds * VECTOR_BYTES / 4 / seconds(lambda: _multiply_adds(buffer, rounds), 50)
    # A pair takes 10 multiply-adds, and as many other vector operations.
    row = [f"{pairs / 1e9:.2f}", f"{peak / 1e9:.0f}", f"{10 * pairs / peak:.0%}"]
    print_table(["Billion pairs a second", "Peak, billion multiply-adds a second", "Share"], [row])


if __name__ == "__main__":
    main()

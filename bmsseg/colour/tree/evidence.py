"""What the learned criterion sees of a photograph: sums over regions and borders.

All places and sizes are in *working pixels*, those of a copy no larger than the training images.
"""

import math
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box, shape_of
from bmsseg.compiled.jit import compiled
from bmsseg.labels.tallies import AREA, Tally, crossings, local_numbers, tally
from bmsseg.networks.photograph import DESCRIPTOR, OUTLINE, STRIDE

WORKING_PIXELS = 481 * 321

# Columns over regions, after the area.
FRAME, ROW, COLUMN = 1, 2, 3  # pixels on the image's frame; places
LAB, LAB_SQUARES = 4, 7  # three each
INNER_OUTLINE, SURFACE_SQUARE, SURFACE = 10, 11, 12  # from the network; its descriptor comes last
# Columns over borders, after the length: the probability of an outline, its square and its
# root, which tell an even border from a patchy one, and the step in colour.
OUTLINE_PROBABILITY, OUTLINE_SQUARE, OUTLINE_ROOT, COLOUR_STEP = 1, 2, 3, 4


class Evidence(NamedTuple):
    scale: float  # pixels a working pixel, along each axis
    outline: np.ndarray  # the probability of an outline; one cell is 2 × 2 working pixels
    cells: np.ndarray  # what each cell adds to the columns from INNER_OUTLINE on


def working_scale(shape: tuple[int, ...]) -> float:
    # The network pads a thin strip to a whole stride, which must not exceed the budget either.
    return max(
        math.sqrt(math.prod(shape) / WORKING_PIXELS), STRIDE * max(shape) / WORKING_PIXELS, 1.0
    )


def examine(output: np.ndarray, scale: float) -> Evidence:
    outline = 1 / (1 + np.exp(-output[..., OUTLINE].clip(-20, 20)))
    cells = np.empty((*outline.shape, output.shape[2] + 1), np.float32)
    surface = cells[..., 2:]
    surface[...] = output[..., DESCRIPTOR]
    cells[..., 0], cells[..., 1] = outline, np.einsum("yxk,yxk->yx", surface, surface)
    return Evidence(scale, outline, cells)


@compiled
def _add_up(
    lab: np.ndarray,
    cells: np.ndarray,
    cell_rows: np.ndarray,
    cell_columns: np.ndarray,
    numbers: np.ndarray,
    sums: np.ndarray,
) -> None:
    alike = 0
    for y in range(numbers.shape[0]):
        for x in range(numbers.shape[1]):
            row, cell = sums[numbers[y, x]], cells[cell_rows[y], cell_columns[x]]
            row[AREA] += 1
            row[ROW] += cell_rows[y]
            row[COLUMN] += cell_columns[x]
            for band in range(len(lab)):
                row[np.uint64(LAB + band)] += lab[band, y, x]
                row[np.uint64(LAB_SQUARES + band)] += lab[band, y, x] * lab[band, y, x]
            # Neighbours mostly share their cell and their region, and are added together.
            alike += 1
            if (
                x + 1 == numbers.shape[1]
                or cell_columns[x + 1] != cell_columns[x]
                or numbers[y, x + 1] != numbers[y, x]
            ):
                for k in range(len(cell)):
                    row[np.uint64(INNER_OUTLINE + k)] += alike * np.float64(cell[k])
                alike = 0


def gather(
    lab: np.ndarray, core: Box, labels: np.ndarray, evidence: Evidence, shape: tuple[int, ...]
) -> tuple[Tally, Tally]:
    """Sums over the block `core` of an image of this shape.

    `lab` and `labels` cover the block, and one more layer where another block follows.
    """
    size = shape_of(core)
    present, numbers = local_numbers(labels[0, : size[1], : size[2]])
    sums = np.zeros((len(present), INNER_OUTLINE + evidence.cells.shape[2]))
    cell_rows, cell_columns = (
        ((np.arange(side.start, side.stop) + 0.5) / (2 * evidence.scale))
        .astype(np.uint32)
        .clip(0, n - 1)
        for side, n in zip(core[1:], evidence.outline.shape, strict=True)
    )
    _add_up(lab[:, 0], evidence.cells, cell_rows, cell_columns, numbers, sums)
    for axis in (1, 2):
        for layer, on_frame in ((0, core[axis].start == 0), (-1, core[axis].stop == shape[axis])):
            if on_frame:
                sums[:, FRAME] += np.bincount(numbers.take(layer, axis - 1), minlength=len(sums))

    keys, columns = [], []
    flat = lab.reshape(len(lab), -1)
    for axis in (1, 2):
        found = crossings(labels, size, axis)
        y, x = found.places[1:]
        at = y * labels.shape[2] + x
        step = flat.take(at, 1) - flat.take(at + (labels.shape[2] if axis == 1 else 1), 1)
        middle = y + core[1].start + 0.5 * (axis == 1), x + core[2].start + 0.5 * (axis == 2)
        outline = np.empty(len(at), np.float32)
        _interpolate(evidence.outline, *middle, 2 * evidence.scale, outline)
        colour_step = np.sqrt(np.square(step).sum(0))
        keys.append(found.keys)
        columns.append([np.ones_like(outline), outline, outline**2, np.sqrt(outline), colour_step])
    return Tally(present, sums), tally(np.concatenate(keys), np.hstack(columns))


@compiled
def _interpolate(
    cells: np.ndarray, rows: np.ndarray, columns: np.ndarray, cell_side: float, out: np.ndarray
) -> None:
    height, width = cells.shape
    for i in range(len(out)):
        y = min(max((rows[i] + 0.5) / cell_side - 0.5, 0.0), height - 1.001)
        x = min(max((columns[i] + 0.5) / cell_side - 0.5, 0.0), width - 1.001)
        top, below, left = int(y), int(y) + 1, int(x)
        upper = cells[top, left] + (x - left) * (cells[top, left + 1] - cells[top, left])
        lower = cells[below, left] + (x - left) * (cells[below, left + 1] - cells[below, left])
        out[i] = upper + (y - top) * (lower - upper)

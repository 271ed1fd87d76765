"""Choose which examples, or parts of them, teach and which judge."""

from collections.abc import Sequence

import numpy as np

from bmsseg.learn.examples import Example

_LEAST_PART = 512**2  # pixels
_STRIP_OF_A_VOLUME = 48


def hold_out(examples: Sequence[Example], share: float) -> tuple[list[Example], list[Example]]:
    """Those to learn from, and at least one other, evenly spread among those with objects."""
    labelled = [index for index, example in enumerate(examples) if example.truth.any()]
    held = _evenly(labelled, max(round(share * len(labelled)), 1))
    kept = [example for index, example in enumerate(examples) if index not in held]
    return kept, [examples[index] for index in held]


def hold_out_strips(
    examples: Sequence[Example], share: float
) -> tuple[list[Example], list[Example]]:
    """Each example loses that end of its longer side which has the fairest share of its objects."""
    kept, held = [], []
    for example in examples:
        rows, columns = example.truth.shape[-2:]
        width = max(round(share * max(rows, columns)), 1)
        if example.truth.ndim == 3:  # its planes are often small
            width = max(width, min(_STRIP_OF_A_VOLUME, max(rows, columns) // 3))
        ends = (slice(width, None), slice(width)), (slice(-width), slice(-width, None))
        ways = [
            [example.part(*(part, slice(None))[:: 1 if rows >= columns else -1]) for part in end]
            for end in ends
        ]
        fair = share * np.count_nonzero(example.truth)
        rest, strip = min(
            ways, key=lambda way: abs(np.log((np.count_nonzero(way[1].truth) + 1) / (fair + 1)))
        )
        kept.append(rest)
        held.append(strip)
    return kept, held


def thinned(examples: Sequence[Example], pixels: int) -> list[Example]:
    """An even choice of whole examples, with about so many pixels in all."""
    total = sum(example.truth.size for example in examples)
    if total <= pixels:
        return list(examples)
    labelled = [index for index, example in enumerate(examples) if example.truth.any()]
    count = min(max(len(examples) * pixels // total, 1), len(labelled))
    return [examples[index] for index in _evenly(labelled, count)]


def busiest_parts(examples: Sequence[Example], pixels: int) -> list[Example]:
    """About so many pixels in all, from where the objects are."""
    if sum(example.truth.size for example in examples) <= pixels:
        return list(examples)
    chosen = _evenly(range(len(examples)), min(pixels // _LEAST_PART, len(examples)))
    return [_busiest_part(examples[index], pixels // len(chosen)) for index in chosen]


def _evenly(items: Sequence[int], count: int) -> list[int]:
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]


def _busiest_part(example: Example, pixels: int) -> Example:
    planes, rows, columns = example.layout.shape
    pixels = max(pixels // planes, 1)
    height = min(rows, max(round(pixels**0.5), pixels // columns))
    width = min(columns, pixels // height)
    parts = [
        example.part(slice(top, top + height), slice(left, left + width))
        for top in range(0, rows - height + 1, -(-height // 2))
        for left in range(0, columns - width + 1, -(-width // 2))
    ]
    return max(parts, key=lambda part: np.count_nonzero(part.truth))

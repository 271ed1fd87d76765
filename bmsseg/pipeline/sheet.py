"""One picture by which to check a stack or a film: some of its planes or frames, side by side."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bmsseg.measure.scale import proportions
from bmsseg.pipeline.result import Result
from bmsseg.render.overlay import Layers, outlined
from bmsseg.render.tile import Lattice

_PANELS, _COLUMNS, _SIDE_VIEWS = 12, 4, 2  # the last is for each of the two sides
_SIDE, _CAPTION, _GAP = 400, 20, 6  # pixels
_LIFTED = (220 * (np.arange(256) / 255) ** 0.7).astype(np.uint8)  # dim objects show, and lines too
_PAPER, _INK = (40, 40, 40), (230, 230, 230)


class _Section(NamedTuple):
    caption: str
    axis: int  # across which it is cut
    at: int


def sheet_of(result: Result) -> np.ndarray:
    """As uint8 RGB. A film of volumes shows one plane, which meets the most objects."""
    if len(result.frames) > 1:
        frames = sorted({round(at) for at in np.linspace(0, len(result.frames) - 1, _PANELS)})
        deep = result.layout.ndim == 3
        plane = int(np.argmax(sum(_fullness(result, at, 0) for at in frames))) if deep else 0
        where = f", z = {plane}" if deep else ""
        cuts = {at: _Section(f"frame {at}{where}", 0, plane) for at in frames}
        return _laid_out([_panels(result, at, [cut])[0] for at, cut in cuts.items()])
    sections = []
    for axis, count in enumerate([_PANELS - 2 * _SIDE_VIEWS, _SIDE_VIEWS, _SIDE_VIEWS]):
        fullness = _fullness(result, 0, axis) + 1e-9
        shares = (np.arange(count) + 0.5) / count
        places = np.unique(np.searchsorted(fullness.cumsum(), shares * fullness.sum())).tolist()
        sections += [_Section(f"{'zyx'[axis]} = {at}", axis, at) for at in places]
    return _laid_out(_panels(result, 0, sections))


def _fullness(result: Result, index: int, axis: int) -> np.ndarray:
    """How many objects each section across an axis of a volume meets."""
    shapes, length = result.totals(for_table=True)[index].shapes, result.layout.shape[axis]
    assert shapes
    starts, stops = (np.bincount(e[1:, axis], minlength=length + 1) for e in shapes[1:3])
    return np.cumsum(starts - stops)[:length]


def _panels(result: Result, index: int, sections: list[_Section]) -> list[tuple[str, np.ndarray]]:
    """All at one scale, and in true proportions."""
    shape, sides = result.layout.shape, proportions(result.header, result.layout)
    extent = np.multiply(shape, np.append(0, sides)[-3:])
    sizes = np.maximum(extent * _SIDE / extent.max(), 1).round().astype(int)

    def sample(section: _Section) -> Lattice:
        along = [range(0, n, max(n // size, 1)) for n, size in zip(shape, sizes, strict=True)]
        along[section.axis] = range(section.at, section.at + 1)
        return along[0], along[1], along[2]

    def panel(section: _Section, layers: Layers) -> tuple[str, np.ndarray]:
        size = np.delete(sizes, section.axis)[::-1].tolist()
        picture, labels = (_resized(layer.squeeze(section.axis), size) for layer in layers[:2])
        cells = None if layers.cells is None else _resized(layers.cells.squeeze(section.axis), size)
        picture = _LIFTED[picture] if result.has_background else picture
        return section.caption, outlined(Layers(picture, labels, cells), True, 2, True)[0]

    return list(map(panel, sections, result.sampled(index, list(map(sample, sections)))))


def _resized(plane: np.ndarray, size: list[int]) -> np.ndarray:
    method = Image.Resampling.BILINEAR if plane.ndim == 3 else Image.Resampling.NEAREST
    return np.array(Image.fromarray(plane).resize((size[0], size[1]), method))[None]


def _laid_out(panels: list[tuple[str, np.ndarray]]) -> np.ndarray:
    rows = [panels[start : start + _COLUMNS] for start in range(0, len(panels), _COLUMNS)]
    width = max(max(panel.shape[1] for _, panel in panels), 6 * _CAPTION) + _GAP
    tops = np.cumsum([0, *(_CAPTION + max(len(panel) for _, panel in row) + _GAP for row in rows)])
    sheet = Image.new("RGB", (width * len(rows[0]) + _GAP, int(tops[-1])), _PAPER)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(14)
    for top, row in zip(tops.tolist(), rows, strict=False):
        for column, (caption, panel) in enumerate(row):
            pen.text((_GAP + column * width, top + 2), caption, _INK, font)
            sheet.paste(Image.fromarray(panel), (_GAP + column * width, top + _CAPTION))
    return np.asarray(sheet)

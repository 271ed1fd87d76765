"""Writing the mean image as flat shapes."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from bmsseg._version import __version__
from bmsseg.base.threads import in_strips
from bmsseg.compiled.jit import compiled, inlined
from bmsseg.labels.tallies import boundaries
from bmsseg.vector.edges import Scene
from bmsseg.vector.smoothing import STEPS_A_PIXEL, Curves, smooth
from bmsseg.vector.tracing import trace_whole

_FORMAT = 1
# Viewers smooth each shape's edge alone, which lets the page shine through between neighbours. A
# stroked copy of all shapes underneath hides it.
_UNDERLAY_STROKE = 1.5  # pixels
_MOVE, _CURVE, _LINE, _ACROSS, _DOWN, _CLOSE, _SPACE, _MINUS, _ZERO = b"Mqlhvz -0"
_ROW_BYTES, _ROW_NANOSECONDS = 48, 100  # at most, and about
_OPENING = """\
<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" \
width="{1}" height="{0}" viewBox="0 0 {1} {0}" data-bmsseg-format="{format}" \
data-bmsseg-version="{version}">
<g transform="scale({scale})"{rendering}>
<use id="underlay" xlink:href="#regions" stroke-width="{stroke}" stroke-linejoin="round"/>
<g stroke-width="0"><g id="regions">
"""


def write_svg(
    path: Path, scene: Scene, numbers: np.ndarray, colours: np.ndarray, *, stepped: bool
) -> None:
    """`numbers` and `colours`, which are uint8 RGBA, have a row for each of the scene's labels.

    `stepped` shapes follow the pixels' edges.
    """
    shape, translucent = scene.labels.shape, []
    rendering = ' shape-rendering="crispEdges"' if stepped else ""  # which leaves no seams
    width = _UNDERLAY_STROKE * STEPS_A_PIXEL
    style = {"scale": 1 / STEPS_A_PIXEL, "stroke": width, "rendering": rendering}
    outlines = trace_whole(scene.labels[None])
    if stepped:
        curves = Curves(np.tile(outlines.points * STEPS_A_PIXEL, 2), outlines.first_points)
    else:
        curves = smooth(outlines, shape, scene)
    seamed = (_with_neighbours(scene.labels, len(colours)) & (not stepped)).tolist()
    data, starts = _path_data(curves)
    labels, first_polygons = np.unique(outlines.labels, return_index=True)
    spans = pairwise([*starts[outlines.first_rings[first_polygons]].tolist(), len(data)])
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(_OPENING.format(*shape, format=_FORMAT, version=__version__, **style))
        for label, (start, stop) in zip(labels.tolist(), spans, strict=True):
            steps = data[start:stop]
            name, colour = f"r{numbers[label]}", colours[label, :3].tobytes().hex()
            if (alpha := colours[label, 3]) == 255:
                stroke = f"#{colour}" if seamed[label] else "none"  # it would only grow bolder
                file.write(f'<path id="{name}" fill="#{colour}" stroke="{stroke}" d="{steps}"/>\n')
            else:  # drawn once, without the underlay
                fill = f'fill="#{colour}" fill-opacity="{alpha / 255:.3f}"'
                translucent.append(f'<path id="{name}-{alpha}" {fill} d="{steps}"/>\n')
        file.write(f"</g>{''.join(translucent)}</g></g>\n</svg>\n")


def _with_neighbours(labels: np.ndarray, count: int) -> np.ndarray:
    """For each label, whether it touches another than 0."""
    touching = np.zeros(count, bool)
    for here, there, meet in boundaries(labels, (0, 1)):
        touching[labels[here][meet]] = touching[labels[there][meet]] = True
    return touching


def _path_data(curves: Curves) -> tuple[str, np.ndarray]:
    """Of all rings, and where each starts in it."""
    starts = np.empty_like(curves.first_rows)

    def of_rings(start: int, stop: int) -> str:
        first_rows = curves.first_rows[start : stop + 1]
        text = np.empty(_ROW_BYTES * (first_rows[-1] - first_rows[0] + stop - start), np.uint8)
        return (
            text[: _write_rings(curves.rows, first_rows, text, starts[start + 1 :])]
            .tobytes()
            .decode()
        )

    parts = in_strips(of_rings, len(starts) - 1, len(curves.rows) * _ROW_NANOSECONDS)
    starts[0] = 0
    return "".join(parts), starts.cumsum()


@compiled
def _write_rings(
    rows: np.ndarray, first_rows: np.ndarray, text: np.ndarray, lengths: np.ndarray
) -> int:
    at = 0
    for ring in range(len(first_rows) - 1):
        curves, begun = rows[first_rows[ring] : first_rows[ring + 1]], at
        last, count = len(curves) - 1, len(curves)
        for row in range(len(curves)):  # closing the ring draws a line, which then needs no numbers
            if curves[row, 0] == curves[row, 2] and curves[row, 1] == curves[row, 3]:
                last, count = row, len(curves) - 1
        x, y, previous = curves[last, 2], curves[last, 3], _MOVE
        at = _write_number(text, _write_number(text, at, _MOVE, x), _SPACE, y)
        for step in range(1, count + 1):
            curve = curves[(last + step) % len(curves)]
            numbers = curve[0] - x, curve[1] - y, curve[2] - x, curve[3] - y
            command, first, stop = _CURVE, 0, 4
            if numbers[:2] == numbers[2:]:
                first, stop = 2 + (not numbers[2]), 4 - (numbers[2] != 0 and not numbers[3])
                command = _LINE if stop - first == 2 else _ACROSS if first == 2 else _DOWN
            for k in range(first, stop):
                mark = command if k == first and command != previous else _SPACE
                at = _write_number(text, at, mark, numbers[k])
            x, y, previous = curve[2], curve[3], command
        text[at], at = _CLOSE, at + 1
        lengths[ring] = at - begun
    return at


@inlined
def _write_number(text: np.ndarray, at: int, mark: int, number: int) -> int:
    """After a command or a space; but a minus sign parts two numbers by itself."""
    text[at] = mark
    at += mark != _SPACE or number >= 0
    text[at] = _MINUS
    at, rest, n_digits = at + (number < 0), abs(number), 1
    while rest >= 10**n_digits:
        n_digits += 1
    for place in range(at + n_digits - 1, at - 1, -1):
        text[place], rest = _ZERO + rest % 10, rest // 10
    return at + n_digits

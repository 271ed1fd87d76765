"""Writing the mean image as flat shapes."""

from pathlib import Path

import numpy as np

from bmsseg._version import __version__
from bmsseg.labels.tallies import boundaries
from bmsseg.vector.edges import Scene
from bmsseg.vector.smoothing import STEPS_A_PIXEL, smooth
from bmsseg.vector.tracing import TracedRegions, trace_whole

_FORMAT = 1
# Viewers smooth each shape's edge alone, which lets the page shine through between neighbours. A
# stroked copy of all shapes underneath hides it.
_UNDERLAY_STROKE = 1.5  # pixels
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
        rows, first_rows = np.tile(outlines.points * STEPS_A_PIXEL, 2), outlines.first_points
    else:
        rows, first_rows = smooth(outlines, shape, scene)
    seamed = _with_neighbours(scene.labels, len(colours)) & (not stepped)
    curved = TracedRegions(outlines._replace(first_points=first_rows), outlines.labels)
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(_OPENING.format(*shape, format=_FORMAT, version=__version__, **style))
        for label, polygons in curved.regions(rows):
            steps = "".join(_ring(ring) for polygon in polygons for ring in polygon)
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


def _ring(curves: np.ndarray) -> str:
    lines = np.flatnonzero((curves[:, :2] == curves[:, 2:]).all(1))
    if len(lines):  # closing the ring draws its last line, which then needs no numbers
        curves = np.roll(curves, -1 - lines[-1], 0)
    relative = curves - np.tile(np.roll(curves[:, 2:], 1, 0), 2)
    parts, previous = ["M{} {}".format(*curves[-1, 2:])], ""
    for control_x, control_y, x, y in relative[: -1 if len(lines) else None].tolist():
        if (control_x, control_y) != (x, y):
            command, numbers = "q", f"{control_x} {control_y} {x} {y}"
        elif x and y:
            command, numbers = "l", f"{x} {y}"
        else:
            command, numbers = ("h", f"{x}") if x else ("v", f"{y}")
        parts.append((" " if command == previous else command) + numbers)
        previous = command
    return "".join(parts).replace(" -", "-") + "z"

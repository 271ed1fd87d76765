"""Writing the mean image as flat shapes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bmsseg._version import __version__
from bmsseg.vector.edges import Scene
from bmsseg.vector.smoothing import STEPS_A_PIXEL, smooth
from bmsseg.vector.traced import TracedRegions

SVG_FORMAT = 1
# Viewers smooth each shape's edge alone, which lets the page shine through between neighbours. A
# stroked copy of all shapes underneath hides it.
_UNDERLAY_STROKE = 1.5  # pixels
_OPENING = """\
<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" \
width="{1}" height="{0}" viewBox="0 0 {1} {0}" data-bmsseg-format="{format}" \
data-bmsseg-version="{version}">
<g transform="scale({scale})">
<use id="underlay" xlink:href="#regions" stroke-width="{stroke}" stroke-linejoin="round"/>
<g stroke-width="0"><g id="regions">
"""


def write_svg(
    path: Path,
    batches: Iterable[TracedRegions],
    labels: np.ndarray,
    colours: np.ndarray,
    scene: Scene,
) -> None:
    """`labels` and `colours`, which are uint8 RGB, have a row for each of the table's."""
    shape = scene.labels.shape
    sizes = {"scale": 1 / STEPS_A_PIXEL, "stroke": _UNDERLAY_STROKE * STEPS_A_PIXEL}
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(_OPENING.format(*shape, format=SVG_FORMAT, version=__version__, **sizes))
        for batch in batches:
            rows, first_rows = smooth(batch.outlines, shape, scene)
            curved = batch._replace(outlines=batch.outlines._replace(first_points=first_rows))
            for row, polygons in curved.regions(rows):
                steps = "".join(_ring(ring) for polygon in polygons for ring in polygon)
                colour = colours[row].tobytes().hex()
                file.write(
                    f'<path id="r{labels[row]}" fill="#{colour}" stroke="#{colour}" d="{steps}"/>\n'
                )
        file.write("</g></g></g>\n</svg>\n")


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

"""Shapes of known outline as images, and the paths of an SVG file as dense points."""

import re
from xml.etree import ElementTree

import numpy as np
import shapely

_ALONG = np.linspace(0, 1, 40, endpoint=False)
_TO_STEPS = {"h": 1, "v": 1j}


def disc(centre, radius):
    return shapely.Point(centre).buffer(radius, quad_segs=256)


def star(centre, radii, n_points, degrees):
    """Its corners take their distances from `radii` in turn."""
    angles = np.radians(degrees) + np.arange(n_points) * 2 * np.pi / n_points
    corners = complex(*centre) + np.resize(radii, n_points) * np.exp(1j * angles)
    return shapely.Polygon(np.c_[corners.real, corners.imag])


def coverage(shape, side, zoom=16):
    """How much of each pixel a shape covers, from zoom × zoom points in those near its outline."""
    y, x = np.indices((side, side)) + 0.5
    shares = shapely.contains_xy(shape, x, y).astype(float)
    near = shapely.contains_xy(shape.boundary.buffer(0.75), x, y)
    dy, dx = (np.indices((zoom, zoom)).reshape(2, -1) + 0.5) / zoom - 0.5
    shares[near] = shapely.contains_xy(shape, x[near, None] + dx, y[near, None] + dy).mean(1)
    return shares


def paths_in(file):
    """For each path its rings, and for each ring a row of points x + iy along each curve."""
    root = ElementTree.parse(file).getroot()
    scale = float(root.find("{*}g").get("transform").removeprefix("scale(")[:-1])
    return [
        [scale * _points(ring) for ring in path.get("d").split("z")[:-1]]
        for path in root.findall(".//{*}path")
    ]


def _points(ring):
    curves = []
    for command, text in re.findall(r"([A-Za-z])([^A-Za-z]*)", ring):
        numbers = np.array(re.findall(r"-?\d+", text), float)
        steps = numbers * _TO_STEPS[command] if command in "hv" else numbers.view(complex)
        if command == "M":
            start = here = steps.item()
            continue
        for control, end in steps.reshape(-1, 2) if command == "q" else np.c_[steps / 2, steps]:
            curves.append(here + 2 * _ALONG * (1 - _ALONG) * control + _ALONG**2 * end)
            here += end
    if here != start:
        curves.append(here + _ALONG * (start - here))
    return np.array(curves)


def distance(rings, shape):
    """The furthest that the rings lie from a shape's outline, or its corners from them."""
    points = [ring.ravel().view(float).reshape(-1, 2) for ring in rings]
    found = shapely.MultiLineString([np.vstack([ring, ring[:1]]) for ring in points])
    return shapely.hausdorff_distance(found, shape.boundary)

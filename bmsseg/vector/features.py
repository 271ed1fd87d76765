"""Outlines with their rows of the table, as the writers of vector files take them."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bmsseg.vector.tracing import Outlines

Polygon = list[np.ndarray]  # its outer ring, and its holes


class Features(NamedTuple):
    """Some whole regions of one frame."""

    outlines: Outlines
    rows: np.ndarray  # in the table, for each polygon; the pieces of a region follow each other

    def regions(self, points: np.ndarray) -> Iterator[tuple[int, list[Polygon]]]:
        """Each row with its polygons, cut from an array that has a row for each point."""
        pieces = zip(self.rows.tolist(), self.outlines.polygons(points), strict=True)
        for row, own in groupby(pieces, itemgetter(0)):
            yield row, [polygon for _, polygon in own]

    def closed(self) -> "Features":
        """With each ring's first point repeated at its end, as GIS formats have it."""
        _, _, starts, points, junctions = self.outlines
        order = np.insert(np.arange(len(points)), starts[1:], starts[:-1])
        outlines = self.outlines._replace(
            first_points=starts + np.arange(len(starts)),
            points=points[order],
            junctions=junctions[order],
        )
        return self._replace(outlines=outlines)

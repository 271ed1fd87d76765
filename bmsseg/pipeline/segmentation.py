"""The result that `segment` returns."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np

from bmsseg.convergence import Convergence
from bmsseg.features.scene import Layout
from bmsseg.options import COUNT, LEVEL
from bmsseg.pipeline.plain import Plain
from bmsseg.render.mean import mean_image, region_sums
from bmsseg.render.overlay import backdrop, draw_boundaries, line_width

if TYPE_CHECKING:
    from bmsseg.tree.hierarchy import Tree

_PREVIEW_SIDE = 1024  # pixels; keeps a notebook light


class Segmentation:
    """Regions of an image, as `segment` and `cut` return them.

    Attributes
    ----------
    labels : ndarray of int32
        1..n_regions in raster order, each one face-connected piece; 0 where masked.
    n_regions : int
    """

    def __init__(self, plain: Plain, n_regions: int | None, level: float | None) -> None:
        uncut = n_regions is None and level is None
        relabel = None if uncut else plain.hierarchy.cut(n_regions, level)
        self._plain, self._relabel = plain, relabel
        self._cut: dict[str, Any] = {"n_regions": n_regions, "level": level}
        self.labels: np.ndarray = self._layout.spatial(plain.paint(relabel))
        self.n_regions: int = plain.stitched.n_regions if relabel is None else int(relabel.max())

    @property
    def clusters(self) -> np.ndarray:
        """The mean shift cluster of each pixel, before any post-processing; 0 where masked."""
        return self._layout.spatial(self._plain.clusters)

    @property
    def convergence(self) -> Convergence:
        """How many steps were taken, why they ended, and what share of the points had settled."""
        return self._plain.convergence

    @property
    def settings(self) -> dict[str, Any]:
        """The options that decided the labels, with every "auto" and the value range resolved."""
        return deepcopy(self._plain.plan.settings | self._cut)

    @property
    def criterion(self) -> str:
        """What orders the tree: "learned" or "contrast"."""
        return self._plain.plan.criterion

    @property
    def tree(self) -> "Tree":
        """The merge tree, built on first use. Its leaves are the regions of the plain result."""
        return self._plain.hierarchy.tree

    def cut(self, *, n_regions: int | None = None, level: float | None = None) -> "Segmentation":
        """Cut the tree at a number of regions, or at a level.

        Level 0 is the plain result, 0.5 is closest to how people outline a scene, and 1 is one
        region. All cuts come from the plain result's tree, so they nest.
        """
        if (n_regions is None) == (level is None):
            raise ValueError("cut takes either n_regions or level: give exactly one of them")
        if n_regions is not None:
            n_regions = COUNT.check("n_regions", n_regions)
        else:
            level = LEVEL.check("level", level)
        return Segmentation(self._plain, n_regions, level)

    def mean_image(self) -> np.ndarray:
        """Each region's average, in the input's shape and type; 0 where masked."""
        means = mean_image(self._plain.scene.pixels, self._raster(), self.n_regions)
        return self._layout.like_input(means)

    def filtered(self) -> np.ndarray:
        """Each pixel's converged colour, in the input's shape and type; 0 where masked."""
        return self._layout.like_input(self._plain.filtered())

    def overlay(self) -> np.ndarray:
        """The image as uint8 RGB, with the regions' boundaries drawn."""
        picture = self._backdrop().reshape(*self._layout.shape, 3)
        width = line_width(*self._layout.shape[1:], self.n_regions)
        return self._layout.spatial(draw_boundaries(picture, self._raster(), width))

    def contours(self) -> np.ndarray:
        """Boundary strength as float32: the level at which the boundary at each pixel vanishes."""
        return self._layout.spatial(self._plain.hierarchy.contours(self._plain.paint(None)))

    def table(self) -> dict[str, np.ndarray]:
        """A row for each region, as columns: label, area, centroid, box, per-band mean and std."""
        from bmsseg.render.table import columns, measure

        pixels, labels = self._plain.scene.pixels, self._raster()
        measures = measure(pixels, labels, *region_sums(pixels, labels, self.n_regions))
        return columns(measures, self._layout.ndim)

    def __repr__(self) -> str:
        plan, count = self._plain.plan, self.n_regions
        shown = {"hs": plan.hs, "hr": plan.hr, "level": self._cut["level"]}
        shown |= {} if self._relabel is None else {"criterion": self.criterion}
        settings = ", ".join(f"{name}={v!r}" for name, v in shown.items() if v is not None)
        regions = f"{count} region{'' if count == 1 else 's'}"
        return f"<Segmentation of shape {self.labels.shape}: {regions}, {settings}>"

    def _repr_png_(self) -> bytes:
        """For notebooks: the overlay, of the middle plane for a volume."""
        from imagecodecs import png_encode

        depth, *sides = self._layout.shape
        thinned = slice(None, None, -(-max(sides) // _PREVIEW_SIDE))
        box = slice(depth // 2, depth // 2 + 1), thinned, thinned
        plain = self._plain
        window = plain.scene.window(box)
        picture = backdrop(window.chosen_bands(), window.mask, *plain.plan.values[:2])
        return bytes(png_encode(draw_boundaries(picture, self._raster()[box])[0]))

    @property
    def _layout(self) -> Layout:
        return self._plain.plan.layout

    def _raster(self) -> np.ndarray:
        """Painted afresh: compiled code must not index by labels that the user may have edited."""
        return self._plain.paint(self._relabel)

    def _backdrop(self) -> np.ndarray:
        scene, values = self._plain.scene, self._plain.plan.values
        picture = backdrop(scene.chosen_bands(), scene.mask, values.low, values.high)
        return self._layout.spatial(picture)

"""The result that `segment` returns."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np

from bmsseg.base.convergence import Convergence
from bmsseg.base.picture_parts import stacked
from bmsseg.options import COUNT, LEVEL
from bmsseg.pipeline.marked_regions import MarkedRegions, checked_markers
from bmsseg.pipeline.plain_result import PlainResult
from bmsseg.pipeline.regions_in_memory import RegionsInMemory
from bmsseg.render.cutout import Cutout
from bmsseg.render.overlay import backdrop, draw_boundaries

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from bmsseg.tree.hierarchy import Tree

_PREVIEW_SIDE = 1024  # pixels; keeps a notebook light


class Segmentation:
    """Regions of an image, as `segment` and `cut` return them.

    Attributes
    ----------
    labels : ndarray of int32
        1..n_regions in raster order, each one face-connected piece; 0 where masked, and on a
        model's background. In a time series, time comes first, and the numbers run on from frame
        to frame. After a cut by markers they are the markers' values, in any number of pieces.
    n_regions : int
    """

    def __init__(self, regions: RegionsInMemory) -> None:
        self._regions = regions
        # A copy: compiled code must not index by labels that the user may have edited.
        self.labels: np.ndarray = regions.labels()
        self.n_regions: int = regions.n_regions

    @property
    def clusters(self) -> np.ndarray:
        """The mean shift cluster of each pixel, before any post-processing; 0 where masked."""
        frames = [frame.clusters for frame in self._regions.frames]
        return stacked(frames).reshape(self._regions.shape)

    @property
    def convergence(self) -> Convergence:
        """How many steps were taken, why they ended, and what share of the points had settled."""
        return self._regions.convergence

    @property
    def settings(self) -> dict[str, Any]:
        """The options that decided the labels, with every "auto" and the value range resolved."""
        return deepcopy(self._regions.settings)

    @property
    def criterion(self) -> str:
        """What orders the tree: "learned", "deep" or "contrast"."""
        return self._regions.plan.criterion

    @property
    def tree(self) -> "Tree":
        """The merge tree, built on first use. Its leaves are the regions of the plain result."""
        first, *others = self._regions.frames
        if others:
            raise ValueError("each frame of a time series has a tree of its own: segment one frame")
        return first.hierarchy.tree

    def cut(
        self, *, n_regions: int | None = None, level: float | None = None, markers: Any = None
    ) -> "Segmentation":
        """Cut the tree at a number of regions, at a level, or between markers.

        Level 0 is the plain result, 0.5 is closest to how people outline a scene, and 1 is one
        region. All cuts come from the plain result's tree, so those two kinds nest. A time series
        is cut frame by frame.

        `markers` has the labels' shape, with 0 for unmarked, or is RGBA paint on a transparent
        layer. Each pixel is labelled with the value of the marker that the tree joins it to first.
        """
        if sum(choice is not None for choice in (n_regions, level, markers)) != 1:
            raise ValueError("cut takes n_regions, level or markers: give exactly one of them")
        frames, header = self._regions.frames, self._regions.header
        if markers is not None:
            markers = checked_markers(markers, self._regions.plan.layout, header)
            return Segmentation(MarkedRegions(frames, header, markers))
        if n_regions is not None:
            n_regions = COUNT.check("n_regions", n_regions)
        else:
            level = LEVEL.check("level", level)
        return Segmentation(RegionsInMemory(frames, header, n_regions, level))

    def mean_image(self) -> np.ndarray:
        """Each region's average, in the input's shape and type; 0 where masked."""
        return self._like_input(self._regions.image(Cutout.mean, colours=True))

    def filtered(self) -> np.ndarray:
        """Each pixel's converged colour, in the input's shape and type; 0 where masked."""
        return self._like_input(self._regions.image(Cutout.converged))

    def overlay(self) -> np.ndarray:
        """The image as uint8 RGB, with the regions' boundaries drawn."""
        return self._regions.image(Cutout.overlay)

    def contours(self) -> np.ndarray:
        """Boundary strength as float32: the level at which the boundary at each pixel vanishes."""
        return self._regions.image(Cutout.contours)[..., 0]

    def table(self) -> dict[str, np.ndarray]:
        """A row for each region, as columns: label, area, centroid, box, per-band mean and std.

        Where the file has physical units, sizes and centroids in those follow. Perimeter and
        elongation come last.
        """
        return self._regions.table()

    def graph(self) -> "csr_array":
        """How many pixel faces each two regions share: symmetric, in the order of the table's rows.

        Row i is thus label i + 1, except after a cut by markers.
        """
        from scipy.sparse import csr_array

        from bmsseg.tree.statistics import border_lengths

        regions, ends, lengths = self._regions, [], []
        for frame, earlier in enumerate(regions.earlier):
            pairs, faces = border_lengths(regions.frame_labels(frame))
            ends.append(pairs.astype(np.int32) + (earlier - 1))
            lengths.append(faces)
        one_way = np.concatenate(lengths), tuple(np.concatenate(ends).T)
        upper = csr_array(one_way, shape=(regions.n_regions,) * 2)
        return csr_array(upper + upper.T)

    def __repr__(self) -> str:
        plan, count = self._regions.plan, self.n_regions
        shown = {name: self._regions.settings.get(name) for name in ("model", "diameter", "level")}
        shown = shown if plan.voter else {"hs": plan.hs, "hr": plan.hr} | shown
        shown |= {"criterion": self.criterion} if self._regions.is_cut else {}
        settings = ", ".join(f"{name}={v!r}" for name, v in shown.items() if v is not None)
        regions = f"{count} {'object' if plan.voter else 'region'}{'' if count == 1 else 's'}"
        return f"<Segmentation of shape {self.labels.shape}: {regions}, {settings}>"

    def _repr_png_(self) -> bytes:
        """For notebooks: the overlay, of the first frame's middle plane."""
        from imagecodecs import png_encode

        regions = self._regions
        depth, *sides = regions.plan.layout.shape
        thinned = slice(None, None, -(-max(sides) // _PREVIEW_SIDE))
        box = slice(depth // 2, depth // 2 + 1), thinned, thinned
        window = regions.frames[0].stack.window(box)
        picture = backdrop(window.chosen_bands(), window.mask, *regions.plan.values[:2])
        labels = regions.frame_labels(0)[box] + bool(regions.plan.voter)  # outline the background
        return bytes(png_encode(draw_boundaries(picture, labels)[0]))

    def _like_input(self, bands: np.ndarray) -> np.ndarray:
        axis, timed = self._regions.plan.layout.channel_axis, self._regions.header.time_axis == 0
        return (
            bands[..., 0] if axis is None else np.moveaxis(bands, -1, axis + (timed and axis >= 0))
        )


def plain_result(segmentation: Segmentation) -> PlainResult:
    """Of the first frame. It is no part of the interface."""
    return segmentation._regions.frames[0]

"""The public face of a result."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bmsseg._pickles import pickled_as_data
from bmsseg.base.errors import counted, noting_warnings
from bmsseg.base.options import BANDS, COUNT, DISTANCE, LEVEL, MEASURES, Measure, optional
from bmsseg.image.picture import stacked
from bmsseg.io.messages import StrPath
from bmsseg.meanshift.convergence import Convergence
from bmsseg.pipeline.outputs.origin import Origin
from bmsseg.pipeline.pictures import cutout, poster
from bmsseg.pipeline.resolving import markers_on
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.selection import in_row_order
from bmsseg.pipeline.steps import Steps, post_process
from bmsseg.render.tile import Tile

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from bmsseg.colour.tree.hierarchy import Tree

_PREVIEW_SIDE = 1024  # pixels; keeps a notebook light


@pickled_as_data
class Segmentation:
    """Regions of an image, as `segment` and `from_labels` return them.

    Attributes
    ----------
    labels : ndarray of int32
        1..n_regions in raster order, each one face-connected piece; 0 where masked, and on a
        model's background. In a time series, time comes first, and the numbers run on from frame
        to frame. After a cut by markers they are the markers' values, in any number of pieces.
        `from_labels`, `select` and `grow` keep the numbers that they are given. After `track`, an
        object has one number in all frames. If you edit them, tables and pictures follow.
    n_regions : int
        The number of rows in the table. A time series has one for each object in each frame.

    Examples
    --------
    >>> import bmsseg
    >>> seg = bmsseg.segment([[0, 0, 90, 96, 255, 255]], min_size=1)
    >>> seg.n_regions, seg.labels.tolist()
    (3, [[1, 1, 2, 2, 3, 3]])
    >>> seg.settings["hr"], seg.criterion, seg.convergence.reason
    (0.1, 'learned', 'fixed point')
    >>> seg.clusters.tolist(), len(seg.tree.parents)
    ([[1, 1, 2, 2, 3, 3]], 5)
    """

    def __init__(self, result: Result, origin: Origin | None = None) -> None:
        self._result, self._origin = result, origin or Origin()
        self._current = result  # that of the labels as the user has left them
        # A copy: compiled code must not index by labels that the user may have edited.
        self.labels: np.ndarray = result.labels()

    @property
    def n_regions(self) -> int:
        """The number of rows in the table."""
        return self._followed().n_regions

    def _followed(self) -> Result:
        """The result of `labels` as they are now, since the user may have edited them."""
        if not np.array_equal(self.labels, self._current.labels()):
            from bmsseg.pipeline.other_labels import result_of_edits

            self._current = result_of_edits(self._result, self.labels)
        return self._current

    def _after(self, result: Result, steps: Steps) -> "Segmentation":
        with noting_warnings() as warnings:
            result = post_process(result, steps)
        return Segmentation(
            result, self._origin._replace(warnings=[*self._origin.warnings, *warnings])
        )

    @property
    def clusters(self) -> np.ndarray:
        """The mean shift cluster of each pixel, before any post-processing; 0 where masked."""
        result, threads = self._result, self._result.executor.threads_within(1)
        if not result.frames[0].clusters:
            raise ValueError("these labels were not made by mean shift, and have no clusters")
        frames = [
            frame.clusters.array(result.executor.whole(index), threads)
            for index, frame in enumerate(result.frames)
            if frame.clusters
        ]
        return stacked(frames).reshape(result.shape)

    @property
    def convergence(self) -> Convergence:
        """How many steps were taken, why they ended, and what share of the points had settled."""
        return self._result.convergence

    @property
    def settings(self) -> dict[str, Any]:
        """The options that decided the labels, with every "auto" and the value range resolved."""
        return deepcopy(self._result.settings)

    @property
    def criterion(self) -> str:
        """What orders the tree: "learned", "deep" or "contrast". With a model it is "none"."""
        return self._result.settings.get("criterion", "none")

    @property
    def tree(self) -> "Tree":
        """The merge tree, built on first use. Its leaves are the base segmentation's regions."""
        if len(self._result.frames) > 1:
            raise ValueError("each frame of a time series has a tree of its own: segment one frame")
        return self._result.tree().hierarchy.tree

    def cut(
        self,
        *,
        n_regions: int | None = None,
        level: float | None = None,
        markers: ArrayLike | StrPath | None = None,
    ) -> "Segmentation":
        """Cut the merge tree. Give exactly one of the three parameters.

        All cuts come from the same tree, so those by count and by level nest. A time series is cut
        frame by frame.

        Parameters
        ----------
        n_regions : int, optional
            Merge until this many regions are left.
        level : float, optional
            0 is the base segmentation, 0.5 is closest to how people outline a scene, and 1 is one
            region.
        markers : array or path, optional
            Of the labels' shape, with 0 for unmarked; or RGBA paint on a transparent layer. Each
            pixel gets the value of the marker that the tree joins it to first.

        Examples
        --------
        >>> import bmsseg
        >>> seg = bmsseg.segment([[0, 0, 60, 60, 255, 255]], min_size=1, criterion="contrast")
        >>> seg.cut(markers=[[7, 0, 0, 4, 0, 9]]).labels.tolist(), seg.cut(n_regions=2).n_regions
        ([[7, 7, 4, 4, 9, 9]], 2)
        """
        result = self._result
        if sum(choice is not None for choice in (n_regions, level, markers)) != 1:
            raise ValueError("cut takes n_regions, level or markers: give exactly one of them")
        if markers is not None:
            from bmsseg.io.layers import loaded_layer

            steps = Steps(markers=markers_on(loaded_layer("markers", markers), result.executor))
        elif n_regions is not None:
            steps = Steps(n_regions=COUNT.check("n_regions", n_regions))
        else:
            steps = Steps(level=LEVEL.check("level", level))
        return self._after(result, steps)

    def select(self, keep: ArrayLike) -> "Segmentation":
        """Keep some regions, with their numbers. The others become background.

        Parameters
        ----------
        keep : array of bool
            One for each row of `table()`. A pandas Series is matched by its index.

        Examples
        --------
        >>> import bmsseg
        >>> seg = bmsseg.from_labels([[1, 0, 2, 2, 0, 3, 3, 3]])
        >>> seg.select(seg.table()["area"] > 1).labels.tolist()
        [[0, 0, 2, 2, 0, 3, 3, 3]]
        """
        result = self._followed()
        keep = np.asarray(in_row_order(keep, result, "keep") if hasattr(keep, "iloc") else keep)
        if keep.shape != (result.n_regions,) or (keep.size and keep.dtype != np.bool_):
            raise ValueError(
                f"keep must have True or False for each of the {result.n_regions} rows, not "
                f"{keep.dtype} of shape {keep.shape}: for numbers, use np.isin(table['label'], ...)"
            )
        return self._after(result, Steps(keep=keep))

    def grow(
        self, distance: float | str | None = None, *, bands: Sequence[int | str] | None = None
    ) -> "Segmentation":
        """Grow nuclei into cells, which keep their numbers.

        The labels are then the cells. The table has the nuclei's columns, followed by those of
        `cell_` and `cytoplasm_`. A nucleus that was dropped still keeps others off its own cell.

        Parameters
        ----------
        distance : float or length, optional
            Widen each nucleus by so many pixels, or as in "5um". Neighbours meet midway.
        bands : list of int or str, optional
            Follow this stain of the cytoplasm or the membranes. `distance` then limits the cells.

        Examples
        --------
        >>> import bmsseg
        >>> cells = bmsseg.from_labels([[0, 0, 0, 1, 0, 0, 2, 0]]).grow(distance=2)
        >>> cells.labels.tolist(), cells.table()["cytoplasm_area"].tolist()
        ([[0, 1, 1, 1, 1, 2, 2, 2]], [3, 2])
        """
        if distance is None and bands is None:
            raise ValueError("grow takes a distance, the bands of a stain, or both: give one")
        distance = optional(DISTANCE).check("distance", distance)
        bands = optional(BANDS).check("bands", bands)
        return self._after(self._followed(), Steps(grow=distance, grow_bands=bands))

    def track(self) -> "Segmentation":
        """Give each object one number through a time series.

        It follows drift, and bridges up to two frames in which an object was missed. The daughters
        of a division get new numbers. The table gains `parent`, and `time_s` if the image has an
        interval. Where a model split or joined objects for a few frames, their labels are mended.

        Examples
        --------
        >>> import bmsseg, numpy as np
        >>> film = np.array([[[0, 4, 4, 0, 0, 0, 9, 9, 0]], [[0, 0, 7, 7, 0, 0, 0, 3, 3]]])
        >>> bmsseg.from_labels(bmsseg.Picture(pixels=film, time_axis=0)).track().labels.tolist()
        [[[0, 1, 1, 0, 0, 0, 2, 2, 0]], [[0, 0, 1, 1, 0, 0, 0, 2, 2]]]
        """
        return self._after(self._followed(), Steps(track=True))

    def track_table(self) -> dict[str, np.ndarray]:
        """After `track`: a row for each track, with its parent, span, path length and speed.

        Examples
        --------
        >>> import bmsseg, numpy as np
        >>> film = bmsseg.Picture(pixels=np.eye(3, dtype=int)[:, None], time_axis=0)
        >>> table = bmsseg.from_labels(film).track().track_table()
        >>> table["last_frame"].tolist(), table["path_length"].tolist(), table["speed"].tolist()
        ([2], [2.0], [1.0])
        """
        from bmsseg.pipeline.tracking import table_of_tracks

        return table_of_tracks(self._followed())

    def mean_image(self, *, colors: int | None = None) -> np.ndarray:
        """Each region's average, in the input's shape and type; 0 where masked.

        Parameters
        ----------
        colors : int, optional
            Make a poster: each region gets the nearest of at most this many colours.

        Examples
        --------
        >>> import bmsseg
        >>> seg = bmsseg.segment([[0, 4, 250, 252, 60, 60]], min_size=1)
        >>> seg.mean_image().tolist(), seg.mean_image(colors=2).tolist()
        ([[2, 2, 251, 251, 60, 60]], [[31, 31, 251, 251, 31, 31]])
        """
        result = self._followed()
        result.check_image("the mean image")
        if colors is not None:
            result = poster(result, COUNT.check("colors", colors))
        return result.layout.like_input(result.image(Tile.mean, "colours"), result.header)

    def cutout(self) -> np.ndarray:
        """The picture without its background, as uint8 RGBA with soft edges.

        The background is the region that holds most of the image's border, or label 0 with a
        model. Without a cut or markers, a cut is chosen, and a warning says which.

        Examples
        --------
        >>> import bmsseg, numpy as np
        >>> image = np.pad(np.full((20, 20), 200, np.uint8), 10)
        >>> rgba = bmsseg.segment(image, n_regions=2).cutout()
        >>> rgba[20, 20].tolist(), rgba[0, 0].tolist()
        ([200, 200, 200, 255], [0, 0, 0, 0])
        """
        return cutout(self._followed())

    def filtered(self) -> np.ndarray:
        """The image after the mean shift filter, as `bmsseg.smooth` gives it with these options.

        Examples
        --------
        >>> import bmsseg
        >>> bmsseg.segment([[90, 96, 250, 252]]).filtered().tolist()
        [[93, 93, 251, 251]]
        """
        result = self._result
        return result.layout.like_input(
            result.image(Tile.filtered, "pixels", "filter"), result.header
        )

    def overlay(self) -> np.ndarray:
        """The image as uint8 RGB, with the regions' boundaries drawn in yellow.

        Tracks, and the objects of a volume, each have a colour of their own.

        Examples
        --------
        >>> import bmsseg
        >>> bmsseg.segment([[0, 0, 255]], min_size=1).overlay().tolist()
        [[[0, 0, 0], [255, 255, 0], [255, 255, 255]]]
        """
        return self._followed().image(Tile.overlay, "pixels")

    def contours(self) -> np.ndarray:
        """Boundary strength as float32: the level at which the boundary at each pixel vanishes.

        Examples
        --------
        >>> import bmsseg
        >>> (bmsseg.segment([[0, 0, 255]], min_size=1).contours() > 0).tolist()
        [[False, True, False]]
        """
        return self._result.image(Tile.contours, "tree")[..., 0]

    def table(self, measures: Measure | Sequence[Measure] | None = None) -> dict[str, np.ndarray]:
        """A row for each region, as columns: label, area, centroid, box, per-band mean and std.

        Where the file has physical units, sizes and centroids in those follow. Perimeter and
        elongation come last.

        Parameters
        ----------
        measures : list of "shape" and "intensity", optional
            "shape" adds diameter, Feret's diameters, solidity, circularity, a smooth perimeter,
            orientation and `on_border`. "intensity" adds each band's minimum, maximum and sum.

        Examples
        --------
        >>> import bmsseg
        >>> table = bmsseg.segment([[0, 4, 255]], min_size=1).table()
        >>> table["area"].tolist(), table["mean_1"].tolist()
        ([2, 1], [2.0, 255.0])
        """
        return self._followed().table(optional(MEASURES).check("measures", measures) or ())

    def graph(self) -> "csr_array":
        """How many pixel faces each two regions share: symmetric, in the order of the table's rows.

        Row i is thus label i + 1, except where the numbers have gaps.

        Examples
        --------
        >>> import bmsseg
        >>> bmsseg.segment([[0, 255, 0]] * 2, min_size=1).graph().toarray().tolist()
        [[0, 2, 0], [2, 0, 2], [0, 2, 0]]
        """
        from scipy.sparse import csr_array

        from bmsseg.labels.tallies import border_lengths

        result, ends, lengths = self._followed(), [], []
        for frame, first in zip(result.frames, result.first_rows, strict=True):
            pairs, faces = border_lengths(frame.labels.array())
            ends.append(pairs.astype(np.int32) + (first - 1))
            lengths.append(faces)
        one_way = np.concatenate(lengths), tuple(np.concatenate(ends).T)
        upper = csr_array(one_way, shape=(result.n_regions,) * 2)
        return csr_array(upper + upper.T)

    def save(
        self,
        path: StrPath,
        kind: str | None = None,
        *,
        columns: Any = None,
        measures: Measure | Sequence[Measure] | None = None,
        colors: int | None = None,
        smooth_outlines: bool = False,
        detections: bool = False,
    ) -> Path:
        """Write one output, as the command does, and return its path.

        A file in the way is replaced only if bmsseg wrote it for the same image, and it has not
        been changed. Any other is moved to `bmsseg-kept`, and an input is never touched.

        Parameters
        ----------
        path : str or path
            Its suffix says what to write: .tif for the labels, .csv for the table, .gpkg, .geojson,
            .svg, .zip for Fiji's ROIs, or .html for the report. So does an ending that the command
            gives, as in photo.mean.png.
        kind : str, optional
            Any name of the command's `--save`, such as "overlay". Images may be .png or .tif.
        columns : dict or DataFrame, optional
            Your own numbers or texts, one for each row of `table()`, for the table, the polygons or
            the GeoJSON. A Series is matched by its index, and a DataFrame by any column "label".
        measures : list of "shape" and "intensity", optional
            More columns for those three, as for `table`.
        colors : int, optional
            Make the mean image or the SVG a poster of at most this many colours.
        smooth_outlines : bool, default False
            Smooth the borders of polygons and GeoJSON.
        detections : bool, default False
            GeoJSON holds QuPath's detections, and not annotations.

        Examples
        --------
        >>> import bmsseg, tempfile
        >>> seg = bmsseg.from_labels([[7, 7, 0, 3]])
        >>> path = seg.save(f"{tempfile.mkdtemp()}/a.csv", columns={"crop": ["rye", "oats"]})
        >>> [line.split(",")[-1] for line in path.read_text().split()]
        ['crop', 'rye', 'oats']
        """
        from bmsseg.pipeline.outputs.kinds import OutputOptions
        from bmsseg.pipeline.outputs.saving import save

        options = OutputOptions(
            colors=colors, measures=measures, smooth_outlines=smooth_outlines, detections=detections
        )
        save(
            self._followed(), self._origin, path := Path(path).expanduser(), kind, options, columns
        )
        return path

    def __repr__(self) -> str:
        used, count = self._result.settings, self.n_regions
        names = ["hs", "hr", "model", "diameter", "level"]
        if self._result.is_cut:
            names.append("criterion")
        shown = {name: tuple(v) if isinstance(v := used.get(name), list) else v for name in names}
        settings = "".join(f", {name}={v!r}" for name, v in shown.items() if v is not None)
        found = counted(count, self._followed().noun)
        return f"<Segmentation of shape {self.labels.shape}: {found}{settings}>"

    def _repr_png_(self) -> bytes:
        """For notebooks: the overlay, of the first frame's middle plane."""
        from imagecodecs import png_encode

        return bytes(png_encode(self._followed().thumbnail(_PREVIEW_SIDE)))

    def _as_data(self) -> dict[str, Any]:
        from bmsseg.pipeline.pickling import as_data

        origin = self._origin.without_paths()
        return {"labels": self.labels, "result": as_data(self._result), "origin": origin}

    @classmethod
    def _from_data(cls, labels: Any, result: Any, origin: dict[str, Any]) -> "Segmentation":
        from bmsseg.pipeline.pickling import from_data

        segmentation = cls(from_data(result), Origin(**origin))
        segmentation.labels = labels
        return segmentation

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only the pickles of 0.10.0 and before come this way."""
        from bmsseg.pipeline.old_pickles import migrated

        vars(self).update(vars(self._from_data(state["labels"], migrated(state), {})))


def result_of(segmentation: Segmentation) -> Result:
    """It is no part of the interface."""
    return segmentation._followed()

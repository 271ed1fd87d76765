"""`segment_folder`"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Unpack

from bmsseg.batch.run import images_of_batch, run_batch
from bmsseg.batch.summary import Outcome
from bmsseg.io.limits import MAX_PIXELS
from bmsseg.io.messages import StrPath
from bmsseg.io.read_options import ReadKeywords, Stack, read_options
from bmsseg.job.finishing import Finishing
from bmsseg.job.outputs import DEFAULT_OUTPUTS
from bmsseg.job.spec import SAVE, JobSpec
from bmsseg.options import (
    COUNT,
    Auto,
    ColorSpace,
    Criterion,
    KernelName,
    Measure,
    ModelName,
    RangeEnd,
    Report,
    given_in,
    given_options,
    marks_defaults,
    optional,
)


@marks_defaults
def segment_folder(
    source: StrPath,
    out: StrPath,
    *,
    save: str | Iterable[str] = DEFAULT_OUTPUTS,
    colors: int | None = None,
    measures: Measure | Sequence[Measure] | None = None,
    track: bool = False,
    grow: float | str | None = None,
    grow_bands: Sequence[int | str] | None = None,
    smooth_outlines: bool = False,
    detections: bool = False,
    stack: Stack | None = None,
    jobs: int | None = None,
    force: bool = False,
    max_pixels: int | None = MAX_PIXELS,
    hs: float | str = 8.0,
    hr: float | Sequence[float] | Auto = 0.1,
    kernel: KernelName = "epanechnikov",
    min_size: int | str = 20,
    max_size: int | str | None = None,
    exclude_border: bool = False,
    merge: bool = True,
    n_superpixels: int | None = None,
    n_regions: int | None = None,
    level: float | None = None,
    markers: Any = None,
    criterion: Criterion = "auto",
    model: ModelName | str | PathLike[str] | None = None,
    diameter: float | str | None = None,
    exact: bool = False,
    weights: Any = None,
    scales: Any = None,
    adaptive: bool = False,
    mask: Any = None,
    channel_axis: int | None = -1,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
    bands: Sequence[int | str] | None = None,
    value_range: Sequence[RangeEnd] | Literal["data"] | None = None,
    color_space: ColorSpace = "auto",
    max_iter: int | None = None,
    trace: bool = False,
    workers: int | None = None,
    progress: Report | None = None,
    **options: Unpack[ReadKeywords],
) -> list[Outcome]:
    """Segment every image under `source` into `out`, as `bmsseg batch` does.

    A file that fails is listed with its error, and the rest go on. Run again, it does only what
    is new, changed or missing.

    It also takes the options of `segment`, with their defaults. `progress` counts the files that
    have to be done.

    Parameters
    ----------
    source, out : str or path
        `out` mirrors the subfolders of `source`, and gets a `summary.csv`. Where tables are
        saved, it also gets one `table.csv` of all images.
    save : names, default ("labels", "mean", "overlay")
        Others are cells, filtered, contours, table, polygons, preview, geojson, rois, svg, cutout
        and report. By default, preview is added where viewers would not show the mean, and a model
        saves labels, overlay and table.
    colors : int, optional
        Make the mean images and the SVG files posters of at most this many colours.
    measures : list of "shape" and "intensity", optional
        More columns, as for `Segmentation.table`.
    track : bool, default False
        Give each object one number through its time series, as `Segmentation.track` does.
    grow, grow_bands : optional
        Grow nuclei into cells: the `distance` and the `bands` of `Segmentation.grow`.
    smooth_outlines : bool, default False
        Smooth the borders of polygons and GeoJSON.
    detections : bool, default False
        GeoJSON holds QuPath's detections, and not annotations.
    stack : "bands", "time" or "depth", optional
        The files of each folder make one image.
    jobs : int, optional
        How many files to work on at once, each on `workers` threads or else one. By default,
        as many as fill the cores.
    force : bool, default False
        Redo the finished files too.
    max_pixels : int or None, default 500 million
        A larger image fails before it is decoded. None lifts the limit.
    **options
        How to read the files, as for `read_image`. `series="all"` takes every series of each.

    Returns
    -------
    list
        The rows of the summary, with the attributes `input`, `status` ("done", "skipped",
        "failed" or "unread"), `regions`, `seconds`, `outputs`, `warnings` and `error`.

    Examples
    --------
    >>> import bmsseg, numpy as np, pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> np.save(folder / "a.npy", np.tri(40, 60, dtype=np.uint8) * 200)
    >>> rows = bmsseg.segment_folder(folder, folder / "out", save="labels", hr=0.2)
    >>> [(row.input, row.status, row.regions) for row in rows]
    [('a.npy', 'done', 2)]
    """
    chosen = given_options(**given_in(locals()))
    limit = optional(COUNT).check("max_pixels", max_pixels)
    protected: tuple[Path, ...] = ()
    if isinstance(chosen.mask, str | PathLike):
        from bmsseg.io.layers import with_mask_read

        chosen, protected = with_mask_read(chosen, limit), (Path(chosen.mask),)
    spec = JobSpec(
        chosen,
        replace(read_options("segment_folder", limit, **options), stack=stack),
        SAVE.check("save", save),
        protected=protected,
        colors=optional(COUNT).check("colors", colors),
        finishing=Finishing(
            measures=measures,
            track=track,
            grow=grow,
            grow_bands=grow_bands,
            smooth_outlines=smooth_outlines,
            detections=detections,
        ),
    )
    spec = spec.with_default_outputs() if save is DEFAULT_OUTPUTS else spec
    listing = images_of_batch(Path(source), Path(out), spec)
    return run_batch(listing, Path(out), spec, optional(COUNT).check("jobs", jobs), force)

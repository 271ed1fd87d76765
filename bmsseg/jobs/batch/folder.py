"""`segment_folder`"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Unpack

from bmsseg.base.keywords import lists_keywords
from bmsseg.base.options import COUNT, Measure, Options, given_options, optional
from bmsseg.io.messages import StrPath
from bmsseg.io.read_options import FileKeywords, ReadOptions, read_options
from bmsseg.jobs.batch.joining import Outcome
from bmsseg.jobs.batch.run import images_of_batch, run_batch
from bmsseg.jobs.spec import JobSpec
from bmsseg.pipeline.outputs.kinds import DEFAULT_OUTPUTS, SAVE, OutputOptions
from bmsseg.pipeline.steps import Steps


@lists_keywords(Options, ReadOptions)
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
    jobs: int | None = None,
    force: bool = False,
    **options: Unpack[FileKeywords],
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
    spec = JobSpec(
        given_options(**options),
        read_options(**options),
        Steps(track=track, grow=grow, grow_bands=grow_bands),
        OutputOptions(
            colors=colors, measures=measures, smooth_outlines=smooth_outlines, detections=detections
        ),
        () if save is DEFAULT_OUTPUTS else SAVE.check("save", save),
    )
    source, out = Path(source).expanduser(), Path(out).expanduser()
    return run_batch(
        images_of_batch(source, out, spec), out, spec, optional(COUNT).check("jobs", jobs), force
    )

"""`segment_tiled`"""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bmsseg.options import (
    Auto,
    ColorSpace,
    Criterion,
    KernelName,
    ModelName,
    RangeEnd,
    Report,
    given_in,
    given_options,
    marks_defaults,
)
from bmsseg.tiled.refusals import check_options, require_dask

if TYPE_CHECKING:
    from dask.array import Array


@marks_defaults
def segment_tiled(
    array: Any,
    *,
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
) -> "Array":
    """Segment a raster that need not fit in memory, to the same labels as `segment`.

    The work is done before this returns, on the active Dask scheduler: local threads, or the
    cluster of a `distributed.Client`. It needs the `dask` extra.

    The options and their defaults are those of `segment`. `exact`, `weights`, `scales`, `markers`,
    `trace`, and the criteria "learned" and "deep" are refused.

    Parameters
    ----------
    array : Dask, Zarr or NumPy array, or path
        Laid out as for `segment`. A file is read by windows where its format allows. `mask` may
        be of any of these kinds too.

    Returns
    -------
    dask.array.Array of int32
        1..n in raster order, and 0 where masked. Its chunks are unpacked on demand, without
        reading the image again.

    Examples
    --------
    >>> import bmsseg, numpy as np
    >>> image = np.zeros((40, 60), np.uint8)
    >>> image[10:30, 20:40] = 200
    >>> int(bmsseg.segment_tiled(image, hs=8, hr=0.1).max().compute())
    2
    """
    options = given_options(**given_in(locals()))
    require_dask()
    check_options(options)
    from bmsseg.io.sidecars import files_of
    from bmsseg.io.stamps import Unchanged
    from bmsseg.pipeline.run import run_pipeline
    from bmsseg.tiled.executor import DaskExecutor
    from bmsseg.tiled.fetching import fetcher_for
    from bmsseg.tiled.storage import as_dask_array

    paths = [Path(each) for each in (array, options.mask) if isinstance(each, str | PathLike)]
    unchanged = Unchanged(file for path in paths for file in files_of(path))
    executor = DaskExecutor(fetcher_for(array, options), options)
    result = run_pipeline(executor, options)
    unchanged.check()
    return as_dask_array(result, executor.scheduler)

"""`segment_tiled`"""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from bmsseg.base.keywords import SegmentKeywords, lists_keywords
from bmsseg.base.options import Options, given_options
from bmsseg.pipeline.tiled.refusals import check_options, require_dask

if TYPE_CHECKING:
    from dask.array import Array


@lists_keywords(Options)
def segment_tiled(array: Any, **options: Unpack[SegmentKeywords]) -> "Array":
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
    asked = given_options(**options)
    require_dask()
    check_options(asked)
    from bmsseg.io.sidecars import files_of
    from bmsseg.io.stamps import Unchanged
    from bmsseg.pipeline.resolving import resolve
    from bmsseg.pipeline.run import run_pipeline
    from bmsseg.pipeline.tiled.executor import DaskExecutor
    from bmsseg.pipeline.tiled.fetching import fetcher_for
    from bmsseg.pipeline.tiled.storage import as_dask_array

    paths = [Path(each) for each in (array, asked.mask) if isinstance(each, str | PathLike)]
    unchanged = Unchanged(file for path in paths for file in files_of(path))
    executor = DaskExecutor(fetcher_for(array, asked), asked, asked.mask)
    result = run_pipeline(resolve(executor, asked))
    unchanged.check()
    return as_dask_array(result, executor.scheduler)

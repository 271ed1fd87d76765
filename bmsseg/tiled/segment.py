"""`segment_tiled`"""

from typing import TYPE_CHECKING, Any

from bmsseg.options import Options, spelled_out
from bmsseg.tiled.refusals import check_options, require_dask

if TYPE_CHECKING:
    from dask.array import Array


@spelled_out(Options)
def segment_tiled(array: Any, options: Options) -> "Array":
    """Segment a raster that need not fit in memory, to the same labels as `segment`.

    The work is done before this returns, on the active Dask scheduler: local threads, or the
    cluster of a `distributed.Client`. `exact`, `weights`, `scales`, `trace` and the learned
    criterion are refused. It needs the `dask` extra.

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
    """
    require_dask()
    check_options(options)
    from bmsseg.tiled.fetching import fetcher_for
    from bmsseg.tiled.run import TiledRun

    return TiledRun(fetcher_for(array, options), options).as_array()

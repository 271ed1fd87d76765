"""`segment_tiled`"""

from typing import TYPE_CHECKING, Any

from bmsseg.options import Options, spelled_out
from bmsseg.tiled.refusals import require_dask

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
        Laid out as for `segment`. TIFF, Zarr and `.npy` files are read by windows. `mask` may be
        of any of these kinds too.

    Returns
    -------
    dask.array.Array of int32
        1..n in raster order, and 0 where masked. Its chunks are unpacked on demand, without
        reading the image again.
    """
    require_dask()
    from bmsseg.tiled.run import TiledRun

    run = TiledRun(array, options)
    return run.labels.as_array(run.plan.layout.ndim, run.runner)

"""What a tiled run cannot offer. This module does not need Dask."""

from bmsseg.base.errors import require, spelled
from bmsseg.base.options import FITTED_CRITERIA, Options

_IN_MEMORY_ONLY = ("exact", "weights", "scales", "markers", "trace")


def require_dask() -> None:
    require("dask", extra="dask", purpose="segmenting in tiles")


def check_options(options: Options) -> None:
    for name in _IN_MEMORY_ONLY:
        value = getattr(options, name)
        if value is not None and value is not False:
            raise ValueError(
                f"{spelled(name)} is not offered in tiles: leave it out, or segment a part that "
                "fits in memory"
            )
    if options.criterion in FITTED_CRITERIA:
        raise ValueError(
            f"{spelled('criterion', options.criterion)} looks at the whole image, and is not "
            f"offered in tiles: use {spelled('criterion', 'contrast')}"
        )

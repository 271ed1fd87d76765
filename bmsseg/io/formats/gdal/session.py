"""Opening a dataset, with GDAL kept off the network."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import rasterio
from rasterio.errors import NotGeoreferencedWarning

from bmsseg.base.errors import UnreadableError

_ALWAYS = {
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "YES",  # or a missing end is painted grey
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # which overlooks a missing end too
}
# Behind the check of a VRT's sources: no file on a server is allowed, and no proxy can be reached.
_OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none"} | dict.fromkeys(
    ("GDAL_HTTP_PROXY", "GDAL_HTTPS_PROXY"), "offline://"
)
_filters_lock = Lock()  # Python's warning filters belong to the process


class Dataset(NamedTuple):
    """How to open one raster. Each read opens it anew, which frees GDAL's cache of blocks."""

    name: Path | str
    driver: str
    resolution: int = 0
    allow_remote: bool = False

    @contextmanager
    def opened(self) -> Iterator[Any]:
        how: dict[str, Any] = {"overview_level": self.resolution - 1} if self.resolution else {}
        name = self.name
        if str(name).encode(errors="replace").decode() != str(name):  # GDAL takes only UTF-8
            if isinstance(name, str):  # of a part of a file, which GDAL must open itself
                raise UnreadableError("GDAL needs its path to be UTF-8; rename it or its folder")
            name, how["opener"] = os.fsencode(name).decode("latin-1"), _open_by_bytes
        with rasterio.Env(**_ALWAYS, **({} if self.allow_remote else _OFFLINE)):
            with unplaced_is_fine():
                raster = rasterio.open(name, driver=self.driver, **how)
            with raster:
                yield raster


@contextmanager
def unplaced_is_fine() -> Iterator[None]:
    with _filters_lock, warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        yield


def _open_by_bytes(name: str, mode: str = "rb") -> Any:
    return Path(os.fsdecode(name.encode("latin-1"))).open("rb")

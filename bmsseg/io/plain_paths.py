"""pyogrio parses every path as a URL, so that one with "!" or ";" leads to another file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import copyfile
from tempfile import TemporaryDirectory

_MISREAD = re.compile(r"[!;?\t\r\n\ud800-\udfff]|\.zip$")  # and GDAL takes only UTF-8
_BESIDE = ".shx", ".dbf", ".prj", ".cpg", ".gpkg-wal"


@contextmanager
def plain_path(path: Path, *, writing: bool = False) -> Iterator[Path]:
    """Of a GeoPackage or a shapefile: its own, or that of a temporary copy."""
    path = path.absolute()
    if not _MISREAD.search(str(path)):
        yield path
        return
    with TemporaryDirectory(prefix="bmsseg-") as folder:
        copy = Path(folder, "layer.shp" if path.suffix.lower() == ".shp" else "layer.gpkg")
        if not writing:
            copyfile(path, copy)
            for file in path.parent.iterdir():
                if file.stem == path.stem and file.suffix.lower() in _BESIDE:
                    copyfile(file, copy.with_suffix(file.suffix.lower()))
        yield copy
        if writing:
            copyfile(copy, path)

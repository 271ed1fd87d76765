"""Whether an opened file is segmented in memory or in tiles."""

from contextlib import suppress
from math import prod
from pathlib import Path

from bmsseg.base.errors import by_front_end, spelled, warn
from bmsseg.base.machine import available_bytes
from bmsseg.image.picture import shape_without_bands
from bmsseg.io.catalogue import is_store
from bmsseg.io.finding import Found
from bmsseg.io.messages import about, printable
from bmsseg.io.read import check_size
from bmsseg.io.read_options import MAX_PIXELS
from bmsseg.io.stored import LazyPicture
from bmsseg.jobs.spec import JobSpec
from bmsseg.pipeline.outputs.kinds import check_in_tiles
from bmsseg.pipeline.tiled import refusals

# The peak of a run that writes the default outputs, as measured on 8-bit and on float RGB.
_BYTES_A_PIXEL, _COPIES_OF_THE_IMAGE = 28, 5
_PROGRAM_BYTES = 2**28  # Python, its libraries and the blocks under way
_FEWEST_PIXELS = 2**22  # for fewer, tiles would save no memory
# A file with more pixels for each of its bytes may be a false header, and could take days.
_MOST_PIXELS_A_BYTE = 250


def goes_in_tiles(image: LazyPicture, found: Found, spec: JobSpec) -> bool:
    """A switch to tiles comes with a warning, and an image that neither way can take is refused."""
    source = found.path
    limit, pixels = spec.reading.max_pixels, prod(shape_without_bands(image.header))
    over = limit is not None and pixels > limit
    # The default limit is for memory alone; one that the user sets holds in tiles too.
    if over and (limit != MAX_PIXELS or spec.tiled is False or not image.chunks):
        check_size(image, source, limit)
    if spec.tiled is not None:
        if spec.tiled:
            _check_tiles(source, spec)
        return spec.tiled
    if is_store(source):
        with suppress(ValueError):
            _check_tiles(source, spec)
            return True
    if over and pixels > _MOST_PIXELS_A_BYTE * sum(f.stat().st_size for f in found.files()):
        check_size(image, source, limit)
    size = image.header.pixels.nbytes
    needed = _PROGRAM_BYTES + _BYTES_A_PIXEL * pixels + _COPIES_OF_THE_IMAGE * size
    available = available_bytes() if pixels >= _FEWEST_PIXELS else None
    if available is not None and needed > available:
        reason = f"it would take about {needed / 1e9:.1f} GB of memory, of {available / 1e9:.1f} GB"
    elif over:
        reason = f"it is over the limit of {limit:,} pixels in memory ({spelled('max_pixels')})"
    else:
        return False
    _check_tiles(source, spec, f"{reason}, and ")
    flag = by_front_end(command=" (--tiled)", python="")
    warn(f"{printable(source)}: {reason}, so it is segmented in tiles{flag}")
    return True


def _check_tiles(source: Path, spec: JobSpec, reason: str = "") -> None:
    with about(source):
        try:
            refusals.require_dask()
            refusals.check_options(spec.options)
            check_in_tiles(spec.save)
        except (ImportError, ValueError) as error:
            raise ValueError(f"{reason}{error}") from error

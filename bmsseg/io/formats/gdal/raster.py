"""A dataset's bands, masks and scales, read by windows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.windows import Window

from bmsseg.base.errors import UnreadableError
from bmsseg.base.geometry import Box
from bmsseg.io.catalogue import FORMATS, format_of
from bmsseg.io.formats.gdal.placing import placement_of
from bmsseg.io.formats.gdal.session import Dataset
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.sidecars import sidecars_of
from bmsseg.io.srgb import widen
from bmsseg.io.stored import Alpha, Samples, Stored, Trust, check_resolution

_DECODED_FROM_THE_START = ("PNG", "JPEG", "GIF", "WEBP")
# By their colours, or by their numbers on Sentinel-2 and on Landsat 8 and 9.
_RGB_NAMES = (
    [rf"(?<![a-z])(?<!infra.){colour}(?![a-z]|.?edge)" for colour in ("red", "green", "blue")],
    [rf"(?<![a-z])b0?{number}(?![0-9])" for number in (4, 3, 2)],
)


def open_file(path: Path, options: ReadOptions) -> Stored:
    with opened_dataset(path, str(format_of(path).driver), options) as (stored, _):
        return stored


def open_described(
    path: Path, driver: str, options: ReadOptions, name: Path | str | None = None
) -> Stored | None:
    """For a format with a reader of its own: None unless GDAL adds a place, mask, scale or name."""
    with opened_dataset(path, driver, options, name) as (stored, _):
        adds = stored.metadata or stored.masked or any(stored.band_names)
        return stored if adds or stored.nodata is not None else None


@contextmanager
def opened_dataset(
    path: Path, driver: str, options: ReadOptions, name: Path | str | None = None
) -> Iterator[tuple[Stored, Any]]:
    """Also yields rasterio's dataset at full size. `name` is GDAL's for a part of the file."""
    dataset, sidecars = Dataset(name or path, driver, 0, options.allow_remote), sidecars_of(path)
    for ending in (".msk", ".ovr"):  # GDAL would open these as anything, even as a server's address
        if (beside := Path(f"{path}{ending}")).is_file() and format_of(beside) != FORMATS["TIFF"]:
            raise UnreadableError(f"{beside.name} is not a TIFF file; move it away")
    with dataset.opened() as full:
        factors = [1, *(full.overviews(1) if full.count else ())]
        levels = [tuple(-(-side // factor) for side in full.shape) for factor in factors]
        check_resolution(options.resolution, len(levels))
        dataset = dataset._replace(resolution=options.resolution)
        with dataset.opened() if options.resolution else nullcontext(full) as raster:
            levels[options.resolution] = raster.shape
            metadata = placement_of(raster, path, sidecars, full.shape)
            stored = _bands(dataset, raster, placed=bool(metadata), as_stored=options.as_stored)
            if set(raster.scales) != {1} or any(raster.offsets):
                metadata |= {"scale": raster.scales, "offset": raster.offsets}
            names = [name or "" for name in raster.descriptions]
            if metadata and (rgb := _rgb_bands(raster, names)):
                metadata |= {"rgb_bands": rgb}
        yield replace(stored, metadata=metadata, band_names=names, levels=levels), full


def _rgb_bands(raster: Any, names: list[str]) -> tuple[int, ...] | None:
    """Names come first, since many writers tag any first three bands as red, green and blue."""
    for titles, patterns in product(
        (names, [kind.name for kind in raster.colorinterp]), _RGB_NAMES
    ):
        found = [
            [n for n, name in enumerate(titles, 1) if re.search(p, name, re.I)] for p in patterns
        ]
        if raster.count > 3 and all(found):
            return tuple(bands[0] for bands in found)
    return None


def open_page(page: Any, as_stored: bool) -> Stored:
    """One page of a TIFF file."""
    dataset = Dataset(page_name(page), "GTiff")
    with dataset.opened() as raster:
        return _bands(dataset, raster, placed=False, as_stored=as_stored)


def page_name(page: Any) -> str:
    return f"GTIFF_DIR:off:{page.offset}:{page.parent.filehandle.path}"


def _bands(dataset: Dataset, raster: Any, *, placed: bool, as_stored: bool) -> Stored:
    if not raster.count or "complex" in raster.dtypes[0]:
        raise UnreadableError("it has no bands of real numbers; save their magnitude instead")
    dtype, kinds = np.result_type(*raster.dtypes), raster.colorinterp
    # On a map a palette colours classes, whose numbers are what is to be measured.
    palette = None if placed or as_stored else _palette(raster, dtype)
    alike = len(set(map(str, raster.nodatavals))) == 1 and palette is None
    flags = [set(each) for each in raster.mask_flag_enums]
    # Alpha, and a nodata value that all bands share, are left for the user to overrule.
    plain = [{MaskFlags.all_valid}, {MaskFlags.per_dataset, MaskFlags.alpha}]
    if alike:
        plain.append({MaskFlags.nodata})
    masked = any(each not in plain for each in flags)
    bits = int(raster.tags(1, "IMAGE_STRUCTURE").get("NBITS", 8))
    stretch = bits < 8 and dtype == np.uint8 and not (placed or as_stored) and palette is None

    def read(box: Box) -> Samples:
        window = Window.from_slices(*box[:2])
        wanted = list(range(1, len(flags) + 1))[box[2]]
        with dataset.opened() as again:
            if len(set(again.dtypes)) == 1:
                planes = again.read(wanted, window=window)
            else:
                planes = np.stack([again.read(n, window=window, out_dtype=dtype) for n in wanted])
            shared = MaskFlags.per_dataset in flags[0]
            valid = again.read_masks([1] if shared else wanted, window=window) if masked else None
        values = np.moveaxis(planes, 0, -1)
        if palette is not None:
            values = palette.take(values[..., 0], axis=0)
        return Samples(
            widen(values, bits) if stretch else values,
            None if valid is None else np.moveaxis(valid > 0, 0, -1),
            values if stretch else None,
        )

    alpha, whole = None, dataset.driver in _DECODED_FROM_THE_START
    if ColorInterp.alpha in kinds[1:]:
        soft = not placed and dtype.kind == "u" and (bits <= 8 or bits == 8 * dtype.itemsize)
        trust: Trust = "sure" if whole else "unsure" if placed else "likely"
        alpha = Alpha(kinds.index(ColorInterp.alpha), trust, soft)
    count = raster.count if palette is None else 3
    return Stored(
        axes="YXS",
        shape=(raster.height, raster.width, count),
        dtype=dtype if palette is None else palette.dtype,
        read=read,
        chunks=None if whole else (*raster.block_shapes[0], count),
        alpha=alpha,
        nodata=raster.nodata if alike else None,
        masked=masked,
    )


def _palette(raster: Any, dtype: np.dtype) -> np.ndarray | None:
    if raster.colorinterp != (ColorInterp.palette,) or dtype not in (np.uint8, np.uint16):
        return None
    palette = np.zeros((np.iinfo(dtype).max + 1, 3), np.uint8)
    for value, colour in raster.colormap(1).items():
        palette[value] = colour[:3]
    return palette

"""The table of formats, and telling which one a file is in without loading any decoder."""

import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from stat import S_ISDIR, S_ISREG
from types import ModuleType
from typing import NamedTuple

from bmsseg.base.errors import UnreadableError, by_front_end, spelled
from bmsseg.io.messages import shown_name


class Format(NamedTuple):
    name: str
    signature: bytes | None  # a pattern for how its files begin
    suffixes: str
    module: str  # in `formats`
    driver: str | None = None  # GDAL's, which takes over where a file has sidecars
    choices: str = ""  # which of `series` and `resolution` its files can offer

    def reader(self) -> ModuleType:
        return import_module(f"bmsseg.io.formats.{self.module}")


_BOTH = "series resolution"
_GDAL = "gdal.raster"
# Order matters: a DICOM file may begin like a TIFF file, and AVIF is a kind of HEIF.
_TABLE = [
    Format(
        "DICOM",
        rb".{128}DICM|\x08\0[\0\1\5\x08]\0(UL|CS|.\0\0\0)",
        ".dcm .dicom .ima",
        "dicom.read",
        None,
        "series",
    ),
    Format("PNG", rb"\x89PNG\r\n\x1a\n", ".png .apng", "png", "PNG"),
    Format("JPEG", rb"\xff\xd8\xff", ".jpg .jpeg .jpe .jfif .mpo", "jpeg", "JPEG"),
    Format("TIFF", rb"II[*+]\0|MM\0[*+]", ".tif .tiff .btf .lsm .svs", "tiff.read", None, _BOTH),
    Format("WebP", rb"RIFF....WEBP", ".webp", "pillow", "WEBP"),
    Format("AVIF", rb"....ftyp(....){0,9}avi[fs]", ".avif", "avif"),
    Format("HEIC", rb"....ftyp(he[iv][cxms]|m[is]f1)", ".heic .heif", "heic", None, "series"),
    Format("BMP", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", ".bmp", "pillow", "BMP"),
    Format("GIF", rb"GIF8[79]a", ".gif", "pillow", "GIF"),
    Format("NPY", rb"\x93NUMPY", ".npy", "npy"),
    Format("JPEG XL", rb"\xff\x0a|\0\0\0\x0cJXL ", ".jxl", "jpegxl"),
    Format(
        "JPEG 2000",
        rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
        ".jp2 .j2k .j2c .jpx .jpf",
        _GDAL,
        "JP2OpenJPEG",
        "resolution",
    ),
    Format(
        "PNM", rb"P[1-6](\s|#[^\n]*\n)+\d+\s|P7\s+[A-Z#]", ".pnm .pbm .pgm .ppm .pam", "pnm", "PNM"
    ),
    Format(
        "VRT",
        rb"(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<VRTDataset",
        ".vrt",
        "gdal.vrt",
        "VRT",
        "resolution",
    ),
    Format("NetCDF", rb"CDF[\1\2\5]", ".nc .nc4", "gdal.netcdf", None, "series"),
    Format("ERDAS Imagine", rb"EHFA_HEADER_TAG", "", _GDAL, "HFA", "resolution"),
    Format("NITF", rb"N[IS][TI]F0\d\.", ".ntf .nitf", _GDAL, "NITF", "resolution"),
    Format("ENVI", rb"ENVI\s", "", "gdal.envi", "ENVI", "resolution"),
    Format("ASCII grid", rb"(?i)ncols\s+\d+\s+nrows", "", _GDAL, "AAIGrid"),
    Format("CZI", rb"ZISRAWFILE", ".czi", "czi", None, "series"),
    Format("ND2", rb"\xda\xce\xbe\x0a", ".nd2", "nd2", None, "series"),
    Format("LIF", rb"\x70\0\0\0....\x2a", ".lif", "lif", None, "series"),
    Format("MRC", rb".{208}MAP[ \0]", ".mrc .mrcs", "mrc"),
    Format("NIfTI", rb".{344}n\+1\0|....n\+2\0", ".nii", "nifti"),
    Format("Zarr", None, "", "zarr", None, _BOTH),
]
FORMATS = {known.name: known for known in _TABLE}
_BY_SUFFIX = {suffix: known for known in _TABLE for suffix in known.suffixes.split()}
# By FFmpeg's names. An image format goes first, and Canon's raw files are in MP4's container.
_VIDEO_SIGNATURES = {
    "mov": rb"....(ftyp(?!crx )|moov|mdat|wide|free|skip)",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "avi": rb"RIFF....AVI ",
    "mpegts": rb"(G.{187}){4}|(....G.{187}){4}",
}
_VIDEO_SUFFIXES = ".mp4", ".m4v", ".mov", ".3gp", ".mkv", ".webm", ".avi", ".mts", ".m2ts"
NO_VIDEO = "it is not a video in a known format (MP4, MOV, MKV, WebM, AVI, MPEG-TS)"
_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_HDF5, _GZIP = b"\x89HDF\r\n\x1a\n", b"\x1f\x8b"
_ENVI_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi", ".hyspex")
_START_BYTES, _HEADER_BYTES = 4096, 352


def format_of(path: Path) -> Format:
    """Tell a file's or a folder's format by its content. Call it inside `reading`."""
    mode = path.stat().st_mode
    if S_ISDIR(mode):
        if is_store(path):
            return FORMATS["Zarr"]
        if any(dicom_files(path)):
            return FORMATS["DICOM"]
        batch = by_front_end(command="bmsseg batch", python="segment_folder")
        raise UnreadableError(
            f"it is a folder, not an image; use {batch} for a folder, or {spelled('stack')} "
            "if its files make one image"
        )
    if not S_ISREG(mode):  # opening a pipe could wait for ever
        raise UnreadableError("it is not a regular file; save the image to one")
    start, candidates = start_of(path), _TABLE
    if not start:
        raise UnreadableError("the file is empty")
    # Raw values may begin like any format. ENVI also puts headers beside Imagine's files.
    if not start.startswith(b"EHFA") and envi_header_of(path):
        return FORMATS["ENVI"]
    if start.startswith(_HDF5) and _is_netcdf(path):
        return FORMATS["NetCDF"]
    if start.startswith(_GZIP):
        candidates = [FORMATS["NIfTI"], FORMATS["MRC"]]
        with suppress(zlib.error):
            start = zlib.decompressobj(wbits=31).decompress(start, _HEADER_BYTES)
    for known in candidates:
        if known.signature and re.match(known.signature, start, re.DOTALL):
            return known
    if _container_of(start):
        remedy = by_front_end(command="bmsseg segment or batch", python="bmsseg.segment_video")
        raise UnreadableError(f"it is a video, not an image; use {remedy}")
    raise UnreadableError(f"it is not an image in a known format ({', '.join(FORMATS)})")


def _container_of(start: bytes) -> str | None:
    return next((n for n, s in _VIDEO_SIGNATURES.items() if re.match(s, start, re.DOTALL)), None)


def video_container(path: Path) -> str | None:
    """By a file's content. None for an image, and for what is no regular file."""
    if not (S_ISREG(path.stat().st_mode) and (container := _container_of(start_of(path)))):
        return None
    with suppress(UnreadableError):
        format_of(path)
        return None
    return container


def is_video(path: Path) -> bool:
    """By its content; or by its name, if it is too broken to be anything."""
    with suppress(OSError):
        named = path.suffix.lower() in _VIDEO_SUFFIXES and path.is_file()
        return bool(video_container(path)) or (named and not likely_format(path))
    return False


def likely_format(path: Path) -> Format | None:
    """By a file's name, even if it is broken; or else by how it begins."""
    if known := _BY_SUFFIX.get(path.suffix.lower()):
        return known
    try:
        return format_of(path)
    except (OSError, UnreadableError):
        return None


def start_of(path: Path, length: int = _START_BYTES) -> bytes:
    with path.open("rb") as file:
        return file.read(length)


def _is_netcdf(path: Path) -> bool:
    """NetCDF-4 is HDF5 with attributes of its own."""
    marked = re.search(b"_NCProperties|_Netcdf4|DIMENSION_LIST", start_of(path, 2**20))
    return bool(marked) or path.suffix.lower() in FORMATS["NetCDF"].suffixes.split()


def _is_envi_header(path: Path) -> bool:
    return path.suffix.lower() == ".hdr" and path.is_file() and start_of(path, 4) == b"ENVI"


def envi_header_of(cube: Path) -> Path | None:
    """Of `a.img` it is `a.hdr` or `a.img.hdr`."""
    if cube.suffix.lower() in _BY_SUFFIX or cube.suffix.lower() == ".hdr":
        return None
    starts = [cube.name, cube.stem] if cube.suffix.lower() in _ENVI_SUFFIXES else [cube.name]
    beside = (cube.parent / (start + end) for start in starts for end in (".hdr", ".HDR"))
    with suppress(OSError):
        return next(filter(_is_envi_header, beside), None)
    return None


def envi_cube_of(path: Path) -> Path | None:
    """The file of values that a header describes. Any other file is taken for that itself."""
    if not _is_envi_header(path):
        return path
    ends = (case(end) for end in _ENVI_SUFFIXES for case in (str.lower, str.upper))
    return next((cube for end in ends if (cube := path.parent / (path.stem + end)).is_file()), None)


def is_gzipped(path: Path) -> bool:
    return start_of(path).startswith(_GZIP)


def is_store(folder: Path) -> bool:
    """Whether a folder is one image, whose files mean nothing by themselves."""
    with suppress(OSError):
        return any((folder / mark).is_file() for mark in _ZARR_MARKS)
    return False


def dicom_files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        shown = not path.name.startswith(".") and path.name != "DICOMDIR"
        if shown and path.is_file() and likely_format(path) is FORMATS["DICOM"]:
            yield path


def output_stem(path: Path) -> str:
    """A name without its extension, of which `.nii.gz` is one. The end of a DICOM UID is none."""
    name = shown_name(path)
    if re.search(r"\d(\.\d+){4}$", name):
        return name
    return Path(name[:-3] if name.lower().endswith(".gz") else name).stem

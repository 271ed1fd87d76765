"""A file, or a series in a folder, in the units of its modality."""

from itertools import groupby
from pathlib import Path

import numpy as np

from bmsseg.base.errors import UnreadableError
from bmsseg.io.catalogue import dicom_files
from bmsseg.io.formats.dicom import lossless_jpeg
from bmsseg.io.formats.dicom.series import (
    Slice,
    frames_in,
    group_series,
    pydicom,
    stack_up,
)
from bmsseg.io.messages import TRUNCATED, notice
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Stored, choose_series, undecoded


def open_file(path: Path, options: ReadOptions) -> Stored:
    groups, others = group_series(dicom_files(path) if path.is_dir() else [path])
    if not groups:
        raise UnreadableError("it holds no image: it is truncated, or a report or a plan")
    if others:
        notice(f"left out as damaged, or as no image: {', '.join(each.name for each in others)}")
    # A series goes by its first file, since its description may name the patient.
    group = groups[choose_series([g[0].path.name for g in groups], options.series, "series")]
    with pydicom():
        slices, frames, step, affine = stack_up([s for each in group for s in frames_in(each)])
        first = slices[0]
        header, sizes = first.header, first.pixel_size or ()
        rescales = list(map(_rescale, slices))
    palette = header.get("PhotometricInterpretation") == "PALETTE COLOR" and not options.as_stored
    samples = 3 if palette else header.get("SamplesPerPixel", 1)
    shape = frames, len(slices) // frames, header.Rows, header.Columns, samples
    dtype = np.dtype(np.uint8) if palette else _true_type(first, rescales)

    def decode() -> np.ndarray:
        volume = np.empty((len(slices), *shape[2:]), dtype)
        for file, members in groupby(enumerate(slices), key=lambda pair: pair[1].path):
            stored = _pixels(file, palette).reshape(-1, *shape[2:])
            for index, each in members:
                slope, intercept = rescales[index]
                plane = stored[each.frame]
                volume[index] = plane if (slope, intercept) == (1, 0) else plane * slope + intercept
        return volume.reshape(shape)

    timed = affine is not None or "FrameTime" in header or "FrameTimeVector" in header
    lengths = {axis: (size, "mm") for axis, size in zip("YX", sizes, strict=False)}
    return undecoded(
        decode,
        "TZYXS" if timed else "tZYXS",
        shape,
        dtype,
        lengths=lengths
        | {"Z": (step or 0, "mm"), "T": (float(header.get("FrameTime") or 0), "ms")},
        affine=affine,
    )


def _rescale(each: Slice) -> tuple[float, float]:
    group = "PixelValueTransformation"
    slope = each.get(group, "RescaleSlope") or each.header.get("DoseGridScaling") or 1
    return float(slope), float(each.get(group, "RescaleIntercept", 0))


def _true_type(first: Slice, rescales: list[tuple[float, float]]) -> np.dtype:
    """The smallest that holds the rescaled values, whatever the stored ones are."""
    header = first.header
    if "BitsStored" not in header:  # floats
        return np.dtype(f"f{header.BitsAllocated // 8}")
    signed, bits = header.get("PixelRepresentation") == 1, header.BitsStored
    if set(rescales) == {(1, 0)}:
        return np.dtype(f"{'i' if signed else 'u'}{max(header.BitsAllocated // 8, 1)}")
    ends = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)
    largest = max(abs(slope * end + intercept) for slope, intercept in rescales for end in ends)
    if all(term.is_integer() for pair in rescales for term in pair) and largest < 2**31:
        return np.dtype(np.int16 if largest < 2**15 else np.int32)
    return np.dtype(np.float32)


def _pixels(path: Path, palette: bool) -> np.ndarray:
    with pydicom() as library:
        lossless_jpeg.register(library)
        dataset = library.dcmread(path, force=True)
        if not any(
            key in dataset for key in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
        ):
            raise UnreadableError(f"{path.name} has no pixels: {TRUNCATED}")
        if "TransferSyntaxUID" not in dataset.file_meta:  # a bare data set, as old scanners wrote
            uid, (implicit, _) = library.uid, dataset.original_encoding
            syntax = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
            dataset.file_meta.TransferSyntaxUID = syntax
        if not palette:
            return dataset.pixel_array
        colours = library.pixels.apply_color_lut(dataset.pixel_array, dataset)[..., :3]
        return colours >> 8 if colours.max() > 255 else colours

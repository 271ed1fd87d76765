"""A file, or a series in a folder, in the units of its modality."""

from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsseg.base.errors import UnreadableError
from bmsseg.io.catalogue import dicom_files
from bmsseg.io.formats.dicom import lossless_jpeg
from bmsseg.io.formats.dicom.series import Slice, frames_in, group_series, pydicom, stack_up
from bmsseg.io.messages import TRUNCATED, notice
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stored import Samples, Stored, choose_series, undecoded

_PIXEL_KINDS = "", "Float", "DoubleFloat"  # how the keywords about pixels begin


def open_file(path: Path, options: ReadOptions) -> Stored:
    files = list(dicom_files(path)) if path.is_dir() else [path]
    groups, others = group_series(files)
    others += _named_like_slices(path, set(files)) if path.is_dir() else []
    if not groups:
        raise UnreadableError("it holds no image: it is truncated, or a report or a plan")
    if others:
        notice(f"left out as damaged, or as no image: {', '.join(each.name for each in others)}")
    # A series goes by its first file, since its description may name the patient.
    group = groups[choose_series([g[0].path.name for g in groups], options.series, "series")]
    with pydicom():
        slices, frames, step, voxels = stack_up([s for each in group for s in frames_in(each)])
        first = slices[0]
        header, sizes = first.header, first.pixel_size or ()
        rescales = list(map(_Rescale.of, slices))
    palette = header.get("PhotometricInterpretation") == "PALETTE COLOR" and not options.as_stored
    samples = 3 if palette else header.get("SamplesPerPixel", 1)
    shape = frames, len(slices) // frames, header.Rows, header.Columns, samples
    dtype = np.dtype(np.uint8) if palette else _true_type(rescales)
    padded, top = any(each.padding for each in rescales), None
    # Here the lowest value is white. The pixels are as a viewer shows them, and the scale gives
    # the modality's values back.
    if header.get("PhotometricInterpretation") == "MONOCHROME1" and not options.as_stored:
        top = 255.0 if dtype == np.uint8 else 0.0
        dtype = dtype if top else np.result_type(dtype, np.int32 if dtype.kind != "f" else dtype)

    def decode() -> Samples:
        volume = np.empty((len(slices), *shape[2:]), dtype)
        valid = np.ones(volume.shape, bool) if padded else None
        for file, members in groupby(enumerate(slices), key=lambda pair: pair[1].path):
            stored = _pixels(file, palette).reshape(-1, *shape[2:])
            for index, each in members:
                plane, rescale = stored[each.frame], rescales[index]
                values = rescale.true_values(plane)
                volume[index] = values if top is None else top - values
                if valid is not None and (padding := rescale.padding) and not palette:
                    valid[index] = (plane < padding[0]) | (plane > padding[1])
        return Samples(volume.reshape(shape), None if valid is None else valid.reshape(shape))

    timed = voxels is not None or "FrameTime" in header or "FrameTimeVector" in header
    lengths = {axis: (size, "mm") for axis, size in zip("YX", sizes, strict=False)}
    return undecoded(
        decode,
        "TZYXS" if timed else "tZYXS",
        shape,
        dtype,
        lengths=lengths
        | {"Z": (step or 0, "mm"), "T": (float(header.get("FrameTime") or 0), "ms")},
        times=(np.cumsum(header.get("FrameTimeVector") or [], dtype=float) / 1000).tolist(),
        voxels=voxels,
        masked=padded,
        metadata={} if top is None else {"scale": (-1.0,), "offset": (top,)},
    )


def _named_like_slices(folder: Path, slices: set[Path]) -> list[Path]:
    """Without a suffix, only its content shows a slice, and a failed copy may have lost that."""
    return [
        path
        for path in sorted(set(folder.iterdir()) - slices)
        if not path.suffix.strip(".0123456789") and not path.name.startswith((".", "DICOMDIR"))
        if path.is_file()
    ]


def _pixels(path: Path, palette: bool) -> np.ndarray:
    with pydicom() as library:
        lossless_jpeg.register(library)
        dataset = library.dcmread(path, force=True)
        if not any(f"{kind}PixelData" in dataset for kind in _PIXEL_KINDS):
            raise UnreadableError(f"{path.name} has no pixels: {TRUNCATED}")
        if "TransferSyntaxUID" not in dataset.file_meta:  # a bare data set, as old scanners wrote
            uid, (implicit, _) = library.uid, dataset.original_encoding
            syntax = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
            dataset.file_meta.TransferSyntaxUID = syntax
        if not palette:
            return dataset.pixel_array
        colours = library.pixels.apply_color_lut(dataset.pixel_array, dataset)[..., :3]
        return colours >> 8 if colours.max() > 255 else colours


class _Rescale(NamedTuple):
    """From a slice's stored values to those of its modality."""

    slope: float
    intercept: float
    header: Any

    @classmethod
    def of(cls, each: Slice) -> "_Rescale":
        group = "PixelValueTransformation"
        slope = each.get(group, "RescaleSlope") or each.header.get("DoseGridScaling") or 1
        return cls(float(slope), float(each.get(group, "RescaleIntercept", 0)), each.header)

    @property
    def has_table(self) -> bool:
        return bool(self.header.get("ModalityLUTSequence"))

    @property
    def ends(self) -> tuple[float, float]:
        """The true values of the lowest and the highest that can be stored."""
        if self.has_table:
            return 0, 2 ** self.header.ModalityLUTSequence[0].LUTDescriptor[2] - 1
        bits = self.header.BitsStored
        low = -(2 ** (bits - 1)) if self.header.get("PixelRepresentation") == 1 else 0
        return self.slope * low + self.intercept, self.slope * (low + 2**bits - 1) + self.intercept

    @property
    def padding(self) -> list[float]:
        """The lowest and the highest stored value that is no data, if any is."""
        names = (f"{k}PixelPadding{end}" for k in _PIXEL_KINDS for end in ("Value", "RangeLimit"))
        given = [value for value in map(self.header.get, names) if isinstance(value, int | float)]
        if self.header.get("PixelRepresentation") == 1:  # often written as if it had no sign
            given = [value - 2**16 if value >= 2**15 else value for value in given]
        grey = self.header.get("SamplesPerPixel", 1) == 1
        return [min(given), max(given)] if given and grey else []

    def true_values(self, stored: np.ndarray) -> np.ndarray:
        if self.has_table:
            from pydicom.pixels import apply_modality_lut

            return apply_modality_lut(stored, self.header)
        plain = (self.slope, self.intercept) == (1, 0)
        return stored if plain else stored * self.slope + self.intercept


def _true_type(rescales: list[_Rescale]) -> np.dtype:
    """The smallest that holds the true values, whatever the stored ones are."""
    header = rescales[0].header
    if "BitsStored" not in header:  # floats
        return np.dtype(f"f{header.BitsAllocated // 8}")
    if all(each.has_table for each in rescales):
        return np.dtype(np.uint16)
    if all(each[:2] == (1, 0) and not each.has_table for each in rescales):
        kind = "i" if header.get("PixelRepresentation") == 1 else "u"
        return np.dtype(f"{kind}{max(header.BitsAllocated // 8, 1)}")
    largest = max(abs(end) for each in rescales for end in each.ends)
    whole = all(each.slope.is_integer() and each.intercept.is_integer() for each in rescales)
    if whole and largest < 2**31:
        return np.dtype(np.int16 if largest < 2**15 else np.int32)
    return np.dtype(np.float32)

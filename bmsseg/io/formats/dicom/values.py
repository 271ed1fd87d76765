"""From a slice's stored values to those of its modality, as PS3.3 C.11.1 and C.7.5.1.1.2 say."""

from typing import Any, NamedTuple

import numpy as np

from bmsseg.io.formats.dicom.series import Slice


class Meaning(NamedTuple):
    slope: float
    intercept: float
    header: Any

    @classmethod
    def of(cls, each: Slice) -> "Meaning":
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
        kinds = "", "Float", "DoubleFloat"
        names = (f"{kind}PixelPadding{end}" for kind in kinds for end in ("Value", "RangeLimit"))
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


def true_type(meanings: list[Meaning]) -> np.dtype:
    """The smallest that holds the true values, whatever the stored ones are."""
    header = meanings[0].header
    if "BitsStored" not in header:  # floats
        return np.dtype(f"f{header.BitsAllocated // 8}")
    if all(each.has_table for each in meanings):
        return np.dtype(np.uint16)
    if all(each[:2] == (1, 0) and not each.has_table for each in meanings):
        kind = "i" if header.get("PixelRepresentation") == 1 else "u"
        return np.dtype(f"{kind}{max(header.BitsAllocated // 8, 1)}")
    largest = max(abs(end) for each in meanings for end in each.ends)
    whole = all(each.slope.is_integer() and each.intercept.is_integer() for each in meanings)
    if whole and largest < 2**31:
        return np.dtype(np.int16 if largest < 2**15 else np.int32)
    return np.dtype(np.float32)

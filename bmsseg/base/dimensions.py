"""What the usual names of an array's dimensions mean, in xarray, NetCDF and Zarr."""

from collections.abc import Iterable, Sequence

_NAMES = {
    "T": "t time times frame frames date valid_time month year",
    "Z": "z depth height altitude level lev plev plane slice pressure_level",
    "Y": "y lat latitude rlat row rows northing",
    "X": "x lon long longitude rlon col column columns easting",
    "C": "c s ch band bands channel channels rgb rgba color colour variable wavelength",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def letter_of(name: object) -> str | None:
    return _LETTERS.get(str(name).lower())


def letters_of(names: Sequence[object]) -> str | None:
    """A letter for each dimension, or None if the names do not say where the image lies.

    Spatial dimensions keep their order, so that labels fit the array. An unknown one is bands.
    """
    letters = [letter_of(name) or "C" for name in names]
    if not {"Y", "X"} <= set(letters) or len(set(letters)) < len(letters):
        return None
    spatial = iter("ZYX" if "Z" in letters else "YX")
    return "".join(next(spatial) if letter in "ZYX" else letter for letter in letters)


def names_among(coordinates: Iterable[object]) -> tuple[str, ...]:
    """The coordinates of a dimension of bands, if they are text and not numbers."""
    entries = tuple(coordinates)
    return tuple(map(str, entries)) if all(isinstance(each, str) for each in entries) else ()

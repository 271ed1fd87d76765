"""Which bands are meant, by their numbers or by their names."""

import re
from collections.abc import Sequence

from bmsseg.base.errors import first_few, spelled

_COLOURS = "red", "green", "blue"
# Dyes and tags that mark whole nuclei. "Nucleoli" and "nuclear pores" are something else.
_NUCLEAR = re.compile(
    r"(?i)(?<![a-z])(dapi|hoechst|h33342|h33?258|draq.?5|nuc(blue|red|spot|light)|to.?pro|h2b|dna|"
    r"nuclei|nucleus|nuc|nuclear(?!.?(pore|env|lam|mem))|ha?ematoxylin)(?![a-z])"
)


def band_indices(
    wanted: Sequence[int | str], names: Sequence[str], option: str = "bands"
) -> tuple[int, ...]:
    """From 0. `names` has one for each band, which may be empty. `option` is a keyword."""
    return tuple(_index(each, names, spelled(option)) for each in wanted)


def nuclear_band(names: Sequence[str]) -> int | None:
    """The one band whose name says that it shows nuclei."""
    found = [index for index, name in enumerate(names) if _NUCLEAR.search(name)]
    return found[0] if len(found) == 1 else None


def listing(names: Sequence[str]) -> str:
    """As in "1 DAPI, 2 GFP"."""
    if not any(names):
        names = _COLOURS if len(names) == len(_COLOURS) else names
    return first_few([f"{number} {name}".strip() for number, name in enumerate(names, 1)])


def _index(wanted: int | str, names: Sequence[str], option: str) -> int:
    if isinstance(wanted, int):
        if wanted <= len(names):
            return wanted - 1
        if names.count(str(wanted)) == 1:  # a wavelength
            return names.index(str(wanted))
        raise ValueError(f"{option} asks for band {wanted}, but the image has only {len(names)}")
    folded, word = [name.casefold() for name in names], wanted.casefold()
    within = re.compile(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])")
    for matches in (
        [name == wanted for name in names],
        [name == word for name in folded],
        [bool(within.search(name)) for name in folded],
        [colour == word and len(names) == 3 and not any(names) for colour in _COLOURS],
    ):
        if sum(matches) == 1:
            return matches.index(True)
        if any(matches):
            raise ValueError(
                f"several bands are called {wanted!r} ({listing(names)}): give a number instead"
            )
    if not any(names):
        raise ValueError(
            f"{option} asks for {wanted!r}, but the image does not name its bands: give a number "
            f"from 1 to {len(names)}"
        )
    raise ValueError(f"{option} asks for {wanted!r}, but the image's bands are {listing(names)}")

"""What the report shows of one image. It is stored, so that a resumed batch still has it."""

import json
from base64 import b64encode
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

CARD_FORMAT = 1
THUMBNAIL_SIDE = 400
BINS_A_DECADE = 96
_SIZES = {"area_": "²", "volume_": "³"}


class Card(NamedTuple):
    thumbnail: str  # JPEG, in Base64
    noun: str  # "object" or "region"
    unit: str  # of the sizes
    median: float | None
    histogram: list[list[int]]  # pairs of a bin and a count; bin k starts at 10^(k / BINS_A_DECADE)


def card_of(overlay: "np.ndarray", table: dict[str, Any], noun: str) -> Card:
    import numpy as np
    from PIL import Image

    sizes, unit = table["area"], "pixels"
    if name := next((n for n in table if n.startswith(tuple(_SIZES)) and n[-1] in "23"), None):
        start, _, unit = name[:-1].partition("_")
        sizes, unit = table[name], unit.replace("um", "\N{MICRO SIGN}m") + _SIZES[f"{start}_"]
    sizes = sizes[sizes > 0]
    bins = np.unique(np.floor(np.log10(sizes) * BINS_A_DECADE).astype(int), return_counts=True)
    median = float(np.median(sizes)) if len(sizes) else None
    return Card(as_jpeg(Image.fromarray(overlay)), noun, unit, median, np.transpose(bins).tolist())


def write_card(path: Path, card: Card) -> None:
    path.write_text(json.dumps({"format": CARD_FORMAT, **card._asdict()}), "ascii")


def read_card(path: Path) -> Card:
    stored = json.loads(path.read_text("ascii"))
    return Card(*(stored[name] for name in Card._fields))


def as_jpeg(image: Any) -> str:
    image.save(file := BytesIO(), "JPEG", quality=70, optimize=True)
    return b64encode(file.getvalue()).decode()

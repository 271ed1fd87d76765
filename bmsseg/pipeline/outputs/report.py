"""Write the report: one HTML file that needs no network, and no script but for its filter.

It is made of a *card* for each image, which is stored so that a resumed batch still has it.
"""

import json
import os
from base64 import b64decode, b64encode
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from hashlib import sha256
from html import escape
from io import BytesIO
from math import log, sqrt
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

from bmsseg._version import __version__
from bmsseg.base.errors import counted
from bmsseg.io.finding import natural_key
from bmsseg.io.messages import printable

if TYPE_CHECKING:
    import numpy as np

_MOST_LARGE, _SMALL_SIDE = 300, 160  # further thumbnails are small, or the page would be heavy
_MOST_BARS, _HEIGHT = 48, 130
_MOST_GAPS, _MOST_GAPS_ON_PHONES = 6, 3  # between the labels of an axis

_FEWEST = 4  # images; fewer have no usual value
_DEVIATIONS, _MAD_TO_SIGMA = 3.5, 1.4826  # Iglewicz and Hoaglin's rule for outliers
_LEAST_FACTOR = 1.5  # however alike the others are, a smaller difference is no outlier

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


class Row(NamedTuple):
    name: str
    card: Card | None = None
    regions: int | None = None
    warnings: Sequence[str] = ()
    error: str | None = None
    link: str | None = None  # to the overlay at full size, from the page


def write_report(path: Path, title: str, rows: Sequence[Row]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in _page(title, rows))


def _page(title: str, rows: Sequence[Row]) -> Iterator[str]:
    order, shared = ranked(rows)
    cards, n_flagged = [row.card for row in rows if row.card], sum(bool(r.reasons) for r in order)
    script = _asset("report.js")
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src "
    policy += f"'sha256-{digest}'"
    yield '<!doctype html><html lang="en"><meta charset="utf-8">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f'<meta name="generator" content="bmsseg {__version__}">'
    yield f"<title>{_text(title)}</title>"
    yield f"<style>{_asset('report.css')}</style>"
    total = counted(sum(row.regions or 0 for row in rows), cards[0].noun if cards else "object")
    failed = f", and {len(rows) - len(cards):,} failed" if len(cards) < len(rows) else ""
    yield f"<h1>{_text(title)}</h1><p>{_text(total)} in {counted(len(cards), 'image')}{failed}.</p>"
    yield from (f'<p class="doubt">Every image: {_text(warning)}</p>' for warning in shared)
    yield from _histograms(cards)
    yield '<p><input type="search" placeholder="Filter by name or warning" aria-label="Filter"'
    yield f'autocomplete="off"></p><p role="status"></p><script>{script}</script>'
    for index, each in enumerate(order):
        if index in (0, n_flagged):
            heading, count = (
                ("Look at these first", n_flagged)
                if each.reasons
                else ("No warnings", len(order) - n_flagged)
            )
            yield "</section><section>" if index else "<section>"
            yield f"<h2>{heading} (<span>{count:,}</span>)</h2>"
        yield _article(each, small=index >= _MOST_LARGE)
    yield "</section></html>"


class Ranked(NamedTuple):
    row: Row
    reasons: list[str]  # why it is to be looked at


def _article(each: Ranked, *, small: bool) -> str:
    (name, card, count, _, _, link), reasons = each
    picture = facts = ""
    if card:
        data = _shrunk(card.thumbnail) if small else escape(card.thumbnail)
        alt = f"Outlines of {_text(name)}"
        picture = f'<img loading="lazy" alt="{alt}" src="data:image/jpeg;base64,{data}">'
        if link:
            picture = f'<a href="./{quote(os.fsencode(link))}">{picture}</a>'
        size = f", median {rounded(card.median)} {_text(card.unit)}" if card.median else ""
        facts = f"<p>{_text(counted(count or 0, card.noun))}{size}</p>"
    notes = "".join(f'<p class="doubt">{_text(reason)}</p>' for reason in reasons)
    return f"<article>{picture}<h3>{_text(name)}</h3>{facts}{notes}</article>"


def _shrunk(thumbnail: str) -> str:
    from PIL import Image

    image = Image.open(BytesIO(b64decode(thumbnail)))
    image.thumbnail((_SMALL_SIDE, _SMALL_SIDE))
    return as_jpeg(image)


def _histograms(cards: Sequence[Card]) -> Iterator[str]:
    """One for each unit, as sizes in different units cannot be pooled."""
    by_unit: dict[str, Counter[int]] = defaultdict(Counter)
    for card in cards:
        for place, count in card.histogram:
            by_unit[card.unit][place] += count
    for unit, counts in by_unit.items():
        first = min(counts)
        step = (max(counts) - first) // _MOST_BARS + 1
        bars = [
            sum(counts[start + k] for k in range(step))
            for start in range(first, max(counts) + 1, step)
        ]
        edges = [rounded(10 ** ((first + k * step) / BINS_A_DECADE)) for k in range(len(bars) + 1)]
        # In percent and without a viewBox, so that a narrow screen does not shrink the labels.
        width = 100 / max(len(bars), _MOST_GAPS_ON_PHONES)
        yield f'<figure><svg role="img" aria-label="Histogram of sizes" height="{_HEIGHT + 22}">'
        for k, count in enumerate(bars):
            height = max(count / max(bars) * _HEIGHT, bool(count))
            yield (
                f'<rect x="{k * width:.2f}%" y="{_HEIGHT - height:.1f}" width="{width - 0.2:.2f}%" '
                f'height="{height:.1f}"><title>{edges[k]} to {edges[k + 1]}: {count:,}</title>'
                "</rect>"
            )
        for nth, k in enumerate(range(0, len(edges), -(-len(bars) // _MOST_GAPS))):
            minor = ' class="minor"' if nth % 2 and len(bars) > _MOST_GAPS_ON_PHONES else ""
            yield f'<text x="{k * width:.2f}%" y="{_HEIGHT + 16}"{minor}>{edges[k]}</text>'
        yield (
            f"</svg><figcaption>Sizes in {_text(unit)}, on a logarithmic scale. The tallest bar "
            f"holds {max(bars):,} of {sum(bars):,}.</figcaption></figure>"
        )


def _asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text("utf-8")


def _text(text: str) -> str:
    return escape(printable(text))


def ranked(rows: Sequence[Row]) -> tuple[list[Ranked], list[str]]:
    """Failed images first, then flagged ones; and the warnings that all images share."""
    done = [row for row in rows if row.card]
    said = Counter(warning for row in done for warning in dict.fromkeys(row.warnings))
    shared = [warning for warning, count in said.items() if count == len(done) > 1]
    counts = {row.name: float(row.regions or 0) for row in done}
    odd = [_outliers(counts, "count", of_events=True)]
    for unit in {row.card.unit for row in done if row.card}:
        cards = {row.name: row.card for row in done if row.card and row.card.unit == unit}
        odd.append(_outliers({n: c.median for n, c in cards.items() if c.median}, "median size"))

    def judged(row: Row) -> tuple[tuple[bool, bool, float], Ranked]:
        found = [each[row.name] for each in odd if row.name in each]
        own = [warning for warning in row.warnings if warning not in shared]
        reasons = [row.error] if row.error else ["Nothing was found."] if row.regions == 0 else []
        reasons += [text for _, text in found] + own
        # A warning that most images have says little about one of them.
        rarity = sum(1 - said[warning] / len(done) for warning in own)
        weight = sum(distance for distance, _ in found) + _DEVIATIONS * rarity
        return (not row.error, not reasons, -weight), Ranked(row, reasons)

    by_name = sorted(rows, key=lambda row: natural_key(row.name))
    return [each for _, each in sorted(map(judged, by_name), key=lambda pair: pair[0])], shared


def _outliers(
    values: dict[str, float], what: str, *, of_events: bool = False
) -> dict[str, tuple[float, str]]:
    """By name: how many standard deviations each lies from the median, and a sentence."""
    if len(values) < _FEWEST:
        return {}
    usual, logs = median(values.values()), {n: log(v + of_events) for n, v in values.items()}
    middle = median(logs.values())
    spread = _MAD_TO_SIGMA * median(abs(value - middle) for value in logs.values())
    by_chance = 1 / sqrt(usual + 1) if of_events else 0  # Poisson's, on this scale
    spread = max(spread, by_chance, log(_LEAST_FACTOR) / _DEVIATIONS)
    return {
        name: (distance, f"The {what} is far {side} the usual {rounded(usual)}.")
        for name, value in logs.items()
        if (distance := abs(value - middle) / spread) > _DEVIATIONS
        for side in ["above" if value > middle else "below"]
    }


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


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

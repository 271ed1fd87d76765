"""Write the report: one HTML file that needs no network, and no script but for its filter."""

import os
from base64 import b64decode, b64encode
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from hashlib import sha256
from html import escape
from io import BytesIO
from pathlib import Path
from urllib.parse import quote

from bmsseg._version import __version__
from bmsseg.base.errors import counted
from bmsseg.io.messages import printable
from bmsseg.report.cards import BINS_A_DECADE, Card, as_jpeg
from bmsseg.report.ranking import Ranked, Row, ranked, rounded

_MOST_LARGE, _SMALL_SIDE = 300, 160  # further thumbnails are small, or the page would be heavy
_MOST_BARS, _HEIGHT = 48, 130
_MOST_GAPS, _MOST_GAPS_ON_PHONES = 6, 3  # between the labels of an axis


def write_report(path: Path, title: str, rows: Sequence[Row]) -> Path:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in _page(title, rows))
    return path


def _page(title: str, rows: Sequence[Row]) -> Iterator[str]:
    order, shared = ranked(rows)
    cards, doubtful = [row.card for row in rows if row.card], sum(bool(r.doubts) for r in order)
    script = _asset("page.js")
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src "
    policy += f"'sha256-{digest}'"
    yield '<!doctype html><html lang="en"><meta charset="utf-8">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f'<meta name="generator" content="bmsseg {__version__}">'
    yield f"<title>{_text(title)}</title>"
    yield f"<style>{_asset('page.css')}</style>"
    total = counted(sum(row.regions or 0 for row in rows), cards[0].noun if cards else "object")
    failed = f", and {len(rows) - len(cards):,} failed" * (len(cards) < len(rows))
    yield f"<h1>{_text(title)}</h1><p>{_text(total)} in {counted(len(cards), 'image')}{failed}.</p>"
    yield from (f'<p class="doubt">Every image: {_text(warning)}</p>' for warning in shared)
    yield from _histograms(cards)
    yield '<p><input type="search" placeholder="Filter by name or warning" aria-label="Filter"'
    yield f'autocomplete="off"></p><p role="status"></p><script>{script}</script>'
    for index, each in enumerate(order):
        if index in (0, doubtful):
            heading, count = (
                ("Look at these first", doubtful)
                if each.doubts
                else ("No warnings", len(order) - doubtful)
            )
            yield f"{'</section>' * (index > 0)}<section>"
            yield f"<h2>{heading} (<span>{count:,}</span>)</h2>"
        yield _article(each, small=index >= _MOST_LARGE)
    yield "</section></html>"


def _article(each: Ranked, *, small: bool) -> str:
    (name, card, count, _, _, link), doubts = each
    picture = facts = ""
    if card:
        data = _shrunk(card.thumbnail) if small else escape(card.thumbnail)
        alt = f"Outlines of {_text(name)}"
        picture = f'<img loading="lazy" alt="{alt}" src="data:image/jpeg;base64,{data}">'
        if link:
            picture = f'<a href="./{quote(os.fsencode(link))}">{picture}</a>'
        size = f", median {rounded(card.median)} {_text(card.unit)}" if card.median else ""
        facts = f"<p>{_text(counted(count or 0, card.noun))}{size}</p>"
    notes = "".join(f'<p class="doubt">{_text(doubt)}</p>' for doubt in doubts)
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

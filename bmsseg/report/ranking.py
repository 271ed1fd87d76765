"""Which images of a run to look at first."""

from collections import Counter
from collections.abc import Sequence
from math import log, sqrt
from statistics import median
from typing import NamedTuple

from bmsseg.io.finding import natural_key
from bmsseg.report.cards import Card

_FEWEST = 4  # images; fewer have no usual value
_DEVIATIONS, _MAD_TO_SIGMA = 3.5, 1.4826  # Iglewicz and Hoaglin's rule for outliers
_LEAST_FACTOR = 1.5  # however alike the others are, a smaller difference is no outlier


class Row(NamedTuple):
    name: str
    card: Card | None = None
    regions: int | None = None
    warnings: Sequence[str] = ()
    error: str | None = None
    link: str | None = None  # to the overlay at full size, from the page


class Ranked(NamedTuple):
    row: Row
    doubts: list[str]  # why it is to be looked at


def ranked(rows: Sequence[Row]) -> tuple[list[Ranked], list[str]]:
    """Failed images first, then doubtful ones; and the warnings that all images share."""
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
        doubts = [row.error] if row.error else ["Nothing was found."] * (row.regions == 0)
        doubts += [text for _, text in found] + own
        # A warning that most images have says little about one of them.
        rarity = sum(1 - said[warning] / len(done) for warning in own)
        weight = sum(distance for distance, _ in found) + _DEVIATIONS * rarity
        return (not row.error, not doubts, -weight), Ranked(row, doubts)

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

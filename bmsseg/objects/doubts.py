"""Tell the user where a count should not be trusted."""

from collections.abc import Sequence

from bmsseg.base.errors import first_few, warn
from bmsseg.objects.candidates import Verdict

# Chosen on the labelled sets' `val`, to flag most images that score under 0.5 and few others.
_LEAST_EXPECTED_F1, _MOST_DROPPED = 0.75, 0.33
_NOTICEABLE = 500  # of the network's pixels; an empty field may hold less, and needs no warning
_MOST_LISTED = 5


def expected_f1(verdict: Verdict) -> float:
    """If each candidate's chance is right, and every true object is among the candidates."""
    found = verdict.kept.sum() + verdict.chances.sum()
    return float(2 * verdict.chances[verdict.kept].sum() / found) if found else 1.0


def dropped_share(verdict: Verdict) -> float:
    """Of the area that looked like objects."""
    areas = verdict.traits.areas
    return float(areas[verdict.labels == 0].sum() / max(areas.sum(), 1))


def warn_if_unsure(verdicts: Sequence[Verdict], diameter_given: bool) -> None:
    """Once for all frames."""
    doubts = {frame: doubt for frame, each in enumerate(verdicts) if (doubt := _doubt(each))}
    if not doubts:
        return
    frames = first_few(list(doubts), _MOST_LISTED)
    where = f" in frame{'s' * (len(doubts) > 1)} {frames} (from 0)" if verdicts[1:] else ""
    size = "leave out diameter (--diameter)" if diameter_given else "give diameter (--diameter)"
    warn(
        f"the count is unsure{where}, as {next(iter(doubts.values()))}. Look at the overlay; then "
        f"{size}, or fit a model to such images with bmsseg train"
    )


def _doubt(verdict: Verdict) -> str | None:
    if verdict.traits.areas.sum() < _NOTICEABLE:
        return None
    if (dropped := dropped_share(verdict)) > _MOST_DROPPED:
        return f"{dropped:.0%} of the area that looks like objects was dropped"
    if expected_f1(verdict) < _LEAST_EXPECTED_F1:
        return "the model has little confidence in what it found"
    return None

"""How large an image may be. This module is light enough for `--help` to import."""

from collections.abc import Sequence
from math import prod

from bmsseg.base.errors import UnreadableError

# Well above the largest camera's 200 million, yet a false header cannot claim all memory.
MAX_PIXELS = 500_000_000


class TooManyPixelsError(UnreadableError):
    """The header claims more pixels than the limit. Nothing has been decoded."""


def check_pixels(shape: Sequence[int], max_pixels: int | None) -> None:
    """Refuse an image whose spatial `shape` is over the limit."""
    if max_pixels is not None and prod(shape) > max_pixels:
        size = " x ".join(str(length) for length in reversed(shape))
        raise over_limit(f"at {size} it is", max_pixels)


def over_limit(subject: str, max_pixels: int | None) -> TooManyPixelsError:
    """The refusal, with its remedy."""
    return TooManyPixelsError(
        f"{subject} over the limit of {max_pixels:,} pixels; "
        "raise that with --max-pixels (max_pixels in Python)"
    )

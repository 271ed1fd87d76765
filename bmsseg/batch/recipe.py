"""What is to be done to each file."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bmsseg._version import __version__
from bmsseg.io.limits import MAX_PIXELS
from bmsseg.options import PIXEL_MAPS, Options, Rule, one_of

OUTPUTS = ("labels", "mean", "overlay", "filtered", "contours", "table", "polygons")
DEFAULT_OUTPUTS = OUTPUTS[:3]


def _chosen_outputs(names: str | Iterable[str]) -> tuple[str, ...]:
    chosen = set(map(one_of(*OUTPUTS).clean, [names] if isinstance(names, str) else names))
    if not chosen:
        raise ValueError
    return tuple(name for name in OUTPUTS if name in chosen)


SAVE = Rule("one or more of " + ", ".join(OUTPUTS), _chosen_outputs)


@dataclass(frozen=True)
class Recipe:
    options: Options
    save: tuple[str, ...] = DEFAULT_OUTPUTS
    max_pixels: int | None = MAX_PIXELS
    protected: tuple[Path, ...] = ()  # further inputs, such as the mask: never overwritten
    tiled: bool | None = None  # None leaves it to the image's size
    scheduler: str | None = None  # the address of a Dask scheduler, for tiles

    def with_options(self, **changes: Any) -> "Recipe":
        return replace(self, options=replace(self.options, **changes))

    def check_extras(self) -> None:
        """Refuse, before any work, an output whose extra is not installed."""
        if "polygons" in self.save:
            from bmsseg.io.polygons import check_polygons

            check_polygons()

    def fingerprint(self) -> str:
        """A digest of everything but the image that decides what the outputs hold."""
        from hashlib import sha256

        decisive = [__version__, self.options.settings(), self.save, self.options.trace]
        digest = sha256(json.dumps(decisive).encode())
        for name in PIXEL_MAPS:
            if (values := getattr(self.options, name)) is not None:
                from bmsseg.validation import real_array

                array = real_array(name, values)
                digest.update(f"{array.shape}{array.dtype.str}".encode() + array.tobytes())
        return digest.hexdigest()[:16]

"""What is to be done to each file."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bmsseg._version import __version__
from bmsseg.base.errors import require
from bmsseg.io.finding import Found
from bmsseg.io.read_options import ALL, ReadOptions
from bmsseg.job.finishing import Finishing
from bmsseg.job.outputs import (
    DEFAULT_OUTPUTS,
    DEFAULT_WITH_A_MODEL,
    IN_THE_PALETTE,
    OUTPUTS,
    WITH_COLUMNS,
    WITHOUT_A_MODEL,
)
from bmsseg.options import PIXEL_MAPS, SHIPPED_MODELS, Options, Rule, one_of

_LONGEST_FOR_ROIS = 60_535  # a box has 16 bits a side, and ImageJ reads higher values as negative


def _chosen_outputs(names: str | Iterable[str]) -> tuple[str, ...]:
    chosen = set(map(one_of(*OUTPUTS).clean, [names] if isinstance(names, str) else names))
    if not chosen:
        raise ValueError
    return tuple(name for name in OUTPUTS if name in chosen)


SAVE = Rule("one or more of " + ", ".join(OUTPUTS), _chosen_outputs)


@dataclass(frozen=True)
class JobSpec:
    options: Options
    reading: ReadOptions = ReadOptions()
    save: tuple[str, ...] = DEFAULT_OUTPUTS
    preview_if_needed: bool = False  # where the user has not chosen the outputs
    protected: tuple[Path, ...] = ()  # further inputs, such as the mask: never overwritten
    tiled: bool | None = None  # None leaves it to the image's size
    scheduler: str | None = None  # the address of a Dask scheduler, for tiles
    colors: int | None = None  # of a poster
    finishing: Finishing = Finishing()
    measuring: bool = False  # the labels are given, and nothing is segmented

    def __post_init__(self) -> None:
        # A `channel_axis` that is given counts in the array as it is stored.
        named, timed = self.options.channel_axis == -1, self.finishing.track
        # An object is counted once in a volume, and once in each frame of a film.
        guess = not self.measuring or len(self.options.spacing or ()) == 3
        reading = replace(self.reading, named_axes=named, likely_timed=timed, guess_depth=guess)
        object.__setattr__(self, "reading", reading)
        if self.finishing.track and self.save:
            object.__setattr__(self, "save", _chosen_outputs([*self.save, "tracks"]))

    def with_options(self, **changes: Any) -> "JobSpec":
        return replace(self, options=replace(self.options, **changes))

    def with_default_outputs(self, default: tuple[str, ...] = DEFAULT_OUTPUTS) -> "JobSpec":
        """What is written where the user has not chosen."""
        objects = self.options.model or self.measuring
        kinds = list(DEFAULT_WITH_A_MODEL if self.options.model else default)
        finishing = self.finishing
        kinds += ["cells"] * finishing.grows
        kinds += ["table"] * bool(finishing.measures or finishing.track)
        kinds += ["polygons"] * (finishing.smooth_outlines and not finishing.detections)
        kinds += ["geojson"] * finishing.detections
        return replace(self, save=_chosen_outputs(kinds), preview_if_needed=not objects)

    @property
    def model_files(self) -> list[Path]:
        return [Path(name) for name in [self.options.model] if name and name not in SHIPPED_MODELS]

    def check(self) -> None:
        """Refuse what no image could make right."""
        self.check_outputs()
        self._check_finishing()
        self._model_digest()

    def check_outputs(self, shape: tuple[int, ...] = (1, 1), *, timed: bool = False) -> None:
        """Refuse, before the work, an output that cannot be made or lacks its extra.

        `shape` is that of one frame's labels.
        """
        for kind in self.save:
            if kind in WITHOUT_A_MODEL and (self.options.model or self.measuring):
                source = "a model" if self.options.model else "given labels"
                raise ValueError(f"--save {kind} is not offered with {source}: leave it out")
            if kind == "contours" and self.options.exclude_border:
                raise ValueError("--save contours shows all regions: leave out --exclude-border")
            vector, still = (getattr(OUTPUTS[kind], name, False) for name in ("vector", "still"))
            if timed and still:
                remedy = "save geojson or rois" if vector else "segment one frame"
                raise ValueError(f"--save {kind} draws one image, not a time series: {remedy}")
            if len(shape) > 2 and (vector or still):
                raise ValueError(
                    f"--save {kind} needs a 2-D image, not a volume: save the labels or the table"
                )
        if self.colors and not set(self.save) & set(IN_THE_PALETTE):
            raise ValueError(
                "--colors is for the mean image and the SVG: add mean or svg to --save"
            )
        if "rois" in self.save and max(shape) > _LONGEST_FOR_ROIS:
            raise ValueError(
                f"ImageJ's ROIs reach only {_LONGEST_FOR_ROIS:,} pixels along a side: save geojson"
            )
        if "polygons" in self.save:
            require("pyogrio", extra="geo", purpose="Writing polygons")

    def _check_finishing(self) -> None:
        finishing = self.finishing
        if finishing.grows and not (self.options.model or self.measuring):
            raise ValueError("cells grow from nuclei: add --model nuclei")
        if "cells" in self.save and not finishing.grows:
            raise ValueError("--save cells needs cells: add --grow or --grow-bands")
        if "tracks" in self.save and not finishing.track:
            raise ValueError("--save tracks needs tracks: add --track")
        for flag, given, kinds in (
            ("--measures", finishing.measures, WITH_COLUMNS),
            ("--smooth-outlines", finishing.smooth_outlines, ("polygons", "geojson")),
            ("--detections", finishing.detections, ("geojson",)),
        ):
            if given and not set(self.save) & set(kinds):
                raise ValueError(f"{flag} changes no output: add {' or '.join(kinds)} to --save")
        if self.reading.stack and self.reading.series == ALL:
            raise ValueError("--stack takes one series of each file: give --series a number")

    def recipe(self) -> str:
        """A digest of everything but the image that decides the labels."""
        from hashlib import sha256

        from bmsseg.io.stamps import content_of

        steps = self.finishing.track, self.finishing.grow, self.finishing.grow_bands
        settings = self.options.settings() | {"model": self._model_digest()}
        decisive = [__version__, settings, self.reading.recorded(), steps, self.measuring]
        digest = sha256(json.dumps(decisive).encode())
        for name in PIXEL_MAPS:
            if hasattr(values := getattr(self.options, name), "digest"):  # of outlines
                digest.update(values.digest.encode())
            elif isinstance(values, Path):
                digest.update(content_of(Found.at(values).files()).encode())
            elif values is not None:
                from bmsseg.base.validation import real_array

                array = real_array(name, values)
                digest.update(f"{array.shape}{array.dtype.str}".encode() + array.tobytes())
                where = (
                    getattr(values, key, None) for key in ("transform", "crs", "spacing", "place")
                )
                digest.update(repr(list(where)).encode())
        return digest.hexdigest()[:16]

    def choice_of_outputs(self) -> list[Any]:
        """Everything else that decides what the outputs hold."""
        return [self.save, self.options.trace, self.preview_if_needed, self.colors, self.finishing]

    def _model_digest(self) -> list[str]:
        """A model that cannot be had thus stops a batch before it starts."""
        if self.options.criterion == "deep":
            from bmsseg.io.pretrained import REVISION, dinov2_weights

            dinov2_weights()
            return [REVISION]
        if self.options.model is None:
            return []
        from bmsseg.objects.model import read_model

        return [read_model(str(self.options.model)).digest]

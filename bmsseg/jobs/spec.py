"""What is to be done to each file."""

import json
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmsseg._version import __version__
from bmsseg.base.errors import spelled
from bmsseg.base.keywords import VideoKeywords
from bmsseg.base.options import DEFAULT_MODEL, PIXEL_MAPS, Options, changed_fields
from bmsseg.io.finding import Found
from bmsseg.io.read_options import ALL, ReadOptions
from bmsseg.io.stamps import checksum, digest
from bmsseg.pipeline.outputs import kinds
from bmsseg.pipeline.outputs.kinds import OUTPUTS, OutputOptions, Situation
from bmsseg.pipeline.steps import Steps

if TYPE_CHECKING:
    from bmsseg.pipeline.resolving import Layers


@dataclass(frozen=True)
class JobSpec:
    options: Options
    reading: ReadOptions = ReadOptions()
    steps: Steps = Steps()
    writing: OutputOptions = OutputOptions()
    chosen: tuple[str, ...] = ()  # the outputs, where the user has named them
    measuring: bool = False  # the labels are given, and nothing is segmented
    video: bool = False  # the inputs are videos
    tiled: bool | None = None  # None leaves it to the image's size
    scheduler: str | None = None  # the address of a Dask scheduler, for tiles
    protected: tuple[Path, ...] = ()  # inputs that no option names, and no output may replace
    layers: "Layers | None" = None  # the per-pixel maps, if they were loaded for many files

    def __post_init__(self) -> None:
        how = self.reading.suited_to(
            self.options, measuring=self.measuring, tracking=self.steps.track
        )
        object.__setattr__(self, "reading", how)

    def with_options(self, **changes: Any) -> "JobSpec":
        return replace(self, options=replace(self.options, **changes))

    def with_layers(self) -> "JobSpec":
        if self.layers is not None or all(getattr(self.options, n) is None for n in PIXEL_MAPS):
            return self
        from bmsseg.pipeline.resolving import loaded_layers

        return replace(self, layers=loaded_layers(self.options, self.reading.max_pixels))

    @property
    def save(self) -> tuple[str, ...]:
        """The outputs: those that were chosen, or else those that suit the job."""
        names = list(self.chosen)
        if not names:
            names += kinds.DEFAULT_WITH_A_MODEL if self.options.model else self._usual_outputs()
            names += [k for k, each in OUTPUTS.items() if each.by_default(self.steps, self.writing)]
        return kinds.in_order([*names, "tracks"] if self.steps.track else names)

    def _usual_outputs(self) -> tuple[str, ...]:
        if self.measuring:
            return kinds.DEFAULT_OF_MEASURE
        if self.video:
            return kinds.DEFAULT_OF_A_VIDEO
        return kinds.DEFAULT_IN_TILES if self.tiled else kinds.DEFAULT_OUTPUTS

    @property
    def preview_if_needed(self) -> bool:
        return not (self.chosen or self.options.model or self.measuring)

    @property
    def inputs(self) -> list[Path]:
        """Besides the images."""
        return [*self.options.files, *self.protected]

    @property
    def situation(self) -> Situation:
        source = "a model" if self.options.model else "given labels" if self.measuring else ""
        has_cells = self.steps.grows or self.options.model == "cells"
        return Situation(source, self.options.exclude_border, has_cells, self.steps.track)

    def check(self) -> None:
        """Refuse what no image could make right."""
        if self.video:
            self._check_streams()
        if self.steps.grows and not self.situation.labelled_by:
            raise ValueError(f"cells grow from nuclei: add {spelled('model', DEFAULT_MODEL)}")
        kinds.check_outputs(self.save, self.situation)
        kinds.check_taken(self.save, vars(self.writing))
        if self.reading.stack and self.reading.series == ALL:
            raise ValueError(
                f"{spelled('stack')} takes one series of each file: give {spelled('series')} a "
                "number"
            )
        self._model_digest()

    def _check_streams(self) -> None:
        asked = [
            spelled(name, False) if name == "merge" else spelled(name)
            for group in (self.options, self.steps)
            for name in changed_fields(group)
            if name not in VideoKeywords.__annotations__ or name == "channel_axis"
        ]
        asked += map(spelled, [*self.reading.given(), *(["tiled"] if self.tiled else [])])
        if asked:
            raise ValueError(
                f"{asked[-1]} is not offered for a video: leave it out, or export the frames as "
                "images"
            )
        kinds.check_of_a_video(self.save)

    def recipe(self) -> str:
        """A digest of everything but the image that decides the labels."""
        settings = self.options.settings() | {"model": self._model_digest()}
        decisive = [
            __version__,
            settings,
            self.reading.recorded(),
            vars(self.steps),
            self.measuring,
        ]
        maps = [_digest_of(name, getattr(self.options, name)) for name in PIXEL_MAPS]
        return digest(json.dumps(decisive), maps)

    def choice_of_outputs(self) -> list[Any]:
        """Everything else that decides what the outputs hold."""
        return [self.save, self.options.trace, self.preview_if_needed, self.writing]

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


def _digest_of(name: str, pixel_map: object) -> str | None:
    if pixel_map is None:
        return None
    if isinstance(pixel_map, str | PathLike):
        files = set(Found(name, Path(pixel_map), labels=Path(pixel_map)).files())
        return digest([checksum(file) for file in sorted(files) if file.is_file()])
    from hashlib import sha256

    from bmsseg.base.validation import real_array

    array = real_array(name, pixel_map)
    place = [getattr(pixel_map, key, None) for key in ("transform", "crs", "spacing", "place")]
    return digest(array.shape, array.dtype.str, sha256(array.tobytes()).digest(), place)

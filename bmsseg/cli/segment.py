"""`bmsseg segment`"""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bmsseg.cli import flags, large_rasters, settings
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.terminal import counted, reporting
from bmsseg.io.catalogue import output_stem
from bmsseg.io.messages import printable
from bmsseg.io.writers.temporaries import sweep_temporaries
from bmsseg.job.run import Report, segment_file
from bmsseg.options import USUAL_MIN_SIZE, Options

_MANY_REGIONS = 2000


@click.command(cls=GroupedCommand, context_settings={"allow_extra_args": True})
@click.argument("image", type=flags.PATH)
@flags.output_folder
@flags.save
@flags.colors
@settings.option
@flags.segmentation_options()
@large_rasters.tiled
@large_rasters.scheduler
@flags.max_pixels
@flags.as_json
@flags.quiet
def segment(
    image: Path,
    output: Path,
    save: tuple[str, ...],
    colors: int | None,
    settings_file: Path | None,
    tiled: bool | None,
    scheduler: str | None,
    max_pixels: int | None,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> None:
    """Segment one image, volume or time series.

    For photo.png, it writes photo.labels.tif (each pixel's region, from 1), photo.mean.png (each
    region in its average colour) and photo.overlay.png (the boundaries).

    \b
    Examples:
      bmsseg segment photo.png --hs 8 --hr 0.1       regions of like colour
      bmsseg segment photo.png --hs auto --hr auto   with radii to suit the image
      bmsseg segment photo.png --regions 12          exactly 12 regions
      bmsseg segment photo.png --level 0.5           as people outline a scene
      bmsseg segment photo.png --colors 8            a poster
      bmsseg segment photo.png --save cutout         without its background
      bmsseg segment photo.png --no-merge            superpixels
      bmsseg segment dapi.tif --model nuclei         nuclei, counted and measured
      bmsseg segment dish.jpg --model particles      seeds, grains, coins or colonies
      bmsseg segment scene.tif --bands 4,3,2 --save labels,polygons
      bmsseg segment stack.tif --spacing 2,1,1 --mask cells.tif --save table
      bmsseg segment movie.tif --axes TYX            frame by frame
      bmsseg segment mosaic.tif --tiled              larger than memory
    """
    if more := click.get_current_context().args:
        raise click.UsageError(
            f"segment takes one image, but {more[0]!r} follows it; for a folder, use bmsseg batch"
        )
    if set("*?") & set(str(image)) and not os.path.lexists(image):  # cmd expands no pattern
        raise click.UsageError(
            f"segment takes one image, but {printable(image)} is a pattern; for a folder, use "
            "bmsseg batch"
        )
    with reporting("segmenting", quiet=quiet) as reporter:
        given = settings.under_flags(settings_file, given)
        # A mask is read only when it is known whether that is to be by windows.
        spec = replace(flags.spec_from(given, max_pixels, save, unread=["mask"]), colors=colors)
        spec = large_rasters.with_tiles(spec, tiled, scheduler).with_options(
            progress=reporter.progress
        )
        spec.check()
        sweep_temporaries(output)
        report = segment_file(image, output / output_stem(image), spec, reporter.compiling)
    if as_json:
        click.echo(json.dumps(_record(image, report, reporter.warnings)))
    else:
        click.echo(_summary(report, spec.options))


def _record(image: Path, report: Report, warnings: list[str]) -> dict[str, Any]:
    ending = report.convergence
    return {
        "input": str(image),
        "regions": report.regions,
        "seconds": round(report.seconds, 4),
        "files": {kind: str(path) for kind, path in report.files.items()},
        "settings": report.settings,
        "band_names": report.band_names,
        "convergence": {"steps": ending.steps, "reason": ending.reason, "settled": ending.settled},
        "warnings": warnings,
    }


def _summary(report: Report, asked: Options) -> str:
    used, files = report.settings, ", ".join(map(printable, report.files.values()))
    if asked.model:
        size = f" (diameter {used['diameter']:g} px)" if used["diameter"] else ""
        return f"{counted(report.regions, 'object')} in {report.seconds:.2f} s{size}: {files}"
    facts = [
        f"{name} {_numbers(used[name])}" for name in ("hs", "hr") if getattr(asked, name) == "auto"
    ]
    if asked.min_size == "auto" and used["min_size"] != USUAL_MIN_SIZE:
        facts.append(f"min-size {used['min_size']}")
    facts.append(f"values {_value_range(*used['value_range'])}")
    if asked.wants_cut:
        facts.append(f"{used['criterion']} criterion")
    regions = counted(report.regions, "region")
    return (
        f"{regions} in {report.seconds:.2f} s ({', '.join(facts)}): {files}{_hint(report, asked)}"
    )


def _hint(report: Report, asked: Options) -> str:
    meant = asked.wants_cut or not asked.merge or asked.max_size
    if meant or not report.photograph or report.regions < _MANY_REGIONS:
        return ""
    remedies = "--level 0.5" if asked.hs == "auto" else "--hs auto or --level 0.5"
    return f"\nThat is many for a photograph. For fewer and larger regions, try {remedies}."


def _value_range(low: Any, high: Any) -> str:
    """Each end is one number, or a list where the bands differ in it."""
    lows, highs = (end if isinstance(end, list) else [end] for end in (low, high))
    return "by band within " * (len(lows + highs) > 2) + f"{min(lows):g}..{max(highs):g}"


def _numbers(values: Any) -> str:
    return ",".join(map(_numbers, values)) if isinstance(values, list) else f"{values:.15g}"

"""`bmsseg segment`"""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bmsseg.base.errors import counted
from bmsseg.cli import flags, large_rasters, settings
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.terminal import Reporter, Said, reporting
from bmsseg.io.finding import Found
from bmsseg.io.messages import printable
from bmsseg.io.read_options import ALL
from bmsseg.io.writers.temporaries import sweep_temporaries
from bmsseg.job.run import Report, run_job
from bmsseg.job.spec import JobSpec
from bmsseg.options import USUAL_MIN_SIZE, Options

_MANY_REGIONS = 2000


@click.command(cls=GroupedCommand, context_settings={"allow_extra_args": True})
@click.argument("image", type=flags.PATH)
@flags.output_folder()
@flags.save()
@flags.colors
@settings.option
@flags.segmentation_options(job=True)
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
      bmsseg segment dish.jpg --model particles --spacing 0.04,0.04 --unit mm --measures shape
      bmsseg segment B4.tif B8.tif --stack bands --mask aoi.geojson --min-size 5ha
      bmsseg segment scene.tif --bands 4,3,2 --save labels,polygons
      bmsseg segment stack.tif --spacing 2,1,1 --mask cells.tif --save table
      bmsseg segment movie.tif --axes TYX            frame by frame
      bmsseg segment mosaic.tif --tiled              larger than memory
    """
    paths = [image, *map(Path, click.get_current_context().args)]
    with reporting("segmenting", quiet=quiet) as reporter:
        given = settings.under_flags(settings_file, given)
        # A mask is read only when it is known whether that is to be by windows.
        spec = replace(flags.spec_from(given, max_pixels, save, unread=["mask"]), colors=colors)
        spec = large_rasters.with_tiles(spec, tiled, scheduler)
        found = _image_of(paths, spec.reading.stack)
        spec.check()
        said = run_each_series(found, output, spec, reporter, as_json)
    said.show()


def _image_of(paths: list[Path], stack: str | None) -> Found:
    patterns = [p for p in paths if set("*?") & set(str(p)) and not os.path.lexists(p)]  # from cmd
    if stack:
        from glob import glob

        from bmsseg.io.stacking import files_to_stack

        matches = {p: list(map(Path, sorted(glob(str(p))))) for p in patterns}  # noqa: PTH207
        files = files_to_stack([each for p in paths for each in matches.get(p) or [p]], stack)
        first = paths[0] if paths[0].is_dir() else files[0]
        return Found(first.resolve().name, first, members=tuple(files))
    remedy = "for a folder, use bmsseg batch, or --stack if the files make one image"
    if paths[1:]:
        raise click.UsageError(
            f"segment takes one image, but {str(paths[1])!r} follows it; {remedy}"
        )
    if patterns:
        raise click.UsageError(
            f"segment takes one image, but {printable(paths[0])} is a pattern; {remedy}"
        )
    return Found(
        paths[0].name if paths[0].name not in ("", "..") else paths[0].resolve().name, paths[0]
    )


def run_each_series(
    found: Found, output: Path, spec: JobSpec, reporter: Reporter, as_json: bool
) -> Said:
    """Of which there is one, unless all were asked for."""
    images, spec = [found], spec.with_options(progress=reporter.progress)
    if spec.reading.series == ALL:
        from bmsseg.io.series import each_series

        images = each_series(found, spec.reading)
    sweep_temporaries(output)
    reports, warnings = [], []
    for image in images:
        reporter.warnings = []
        reports.append(run_job(image, output / image.stem(), spec, reporter.compiling))
        warnings.append(reporter.warnings)
    whole = {}
    if images[1:] or "report" in spec.save:
        from bmsseg.batch.experiment import write_for_one_file

        whole = write_for_one_file(output, found, list(zip(images, reports, warnings, strict=True)))
    if not images[1:]:
        reports[0].files.update(whole)
        record = _record(found.path, reports[0], warnings[0])
        return Said(json.dumps(record) if as_json else _summary(reports[0], spec))
    if as_json:
        records = [_record(found.path, *each) for each in zip(reports, warnings, strict=True)]
        files = {kind: str(path) for kind, path in whole.items()}
        return Said(json.dumps({"input": str(found.path), "files": files, "series": records}))
    lines = [
        f"{printable(i.name)}: {_summary(r, spec)}" for i, r in zip(images, reports, strict=True)
    ]
    return Said("\n".join(lines + [f"all series: {printable(path)}" for path in whole.values()]))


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


def _summary(report: Report, spec: JobSpec) -> str:
    asked = spec.options
    used, files = report.settings, ", ".join(map(printable, report.files.values()))
    if asked.model or spec.measuring:
        size = f" (diameter {used['diameter']:g} px)" if used.get("diameter") else ""
        return f"{counted(report.regions, report.noun)} in {report.seconds:.2f} s{size}: {files}"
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

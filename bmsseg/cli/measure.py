"""`bmsseg measure`"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bmsseg.base.options import Options
from bmsseg.cli import flags
from bmsseg.cli.batch import run_and_tell
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.one_file import run_each_series
from bmsseg.cli.terminal import reporting
from bmsseg.io.finding import Found
from bmsseg.pipeline.outputs.kinds import DEFAULT_OF_MEASURE

_TAKEN = {
    *("min_size", "max_size", "exclude_border", "mask"),
    *("channel_axis", "spacing", "unit", "bands", "workers"),
}
_MEANINGS = {
    "min_size": "Drop smaller objects: in pixels, or as in 20um2 or 5ha.",
    "max_size": "Drop larger objects.",
    "stack": "Read the files in the folder IMAGE as one image.",
    "bands": "The bands that pictures show. The table measures all.",
}


@click.command(cls=GroupedCommand)
@click.argument("labels", type=flags.PATH)
@click.argument("image", type=flags.PATH, required=False)
@flags.output_folder("measured")
@flags.save(
    DEFAULT_OF_MEASURE, "Not filtered or contours. Where cells grow, they are added by default."
)
@flags.jobs
@flags.force
@flags.segmentation_options(
    without=set(Options.__annotations__) - _TAKEN, job=True, meanings=_MEANINGS
)
@flags.max_pixels
@flags.as_json
@flags.quiet
def measure(
    labels: Path,
    image: Path | None,
    output: Path,
    save: tuple[str, ...],
    jobs: int | None,
    force: bool,
    max_pixels: int | None,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> None:
    """Measure and draw labels that any program made: two files, or two folders.

    LABELS is a label image, a mask, Fiji's ROIs, GeoJSON, labelme's JSON, a GeoPackage, a
    shapefile, or a folder with one mask for each object. Objects keep their numbers. In folders,
    files pair by name. Without IMAGE, the table has no intensities.

    \b
    Examples:
      bmsseg measure cells_cp_masks.png cells.tif --measures shape,intensity
      bmsseg measure RoiSet.zip cells.tif --grow 5um
      bmsseg measure masks/ plate/ --exclude-border --save table,report
      bmsseg measure film_masks.tif film.tif --track
      bmsseg measure fields.gpkg scene.tif
    """
    from bmsseg.jobs.batch.pairing import labels_to_measure

    with reporting("measuring", unit="files", quiet=quiet) as reporter:
        spec = replace(flags.spec_from(given, max_pixels, save, measuring=True), tiled=False)
        if spec.options.min_size == "auto":
            raise click.UsageError("--min-size auto is for regions: give a size")
        found = labels_to_measure(labels, image, output, stacked=bool(spec.reading.stack))
        if isinstance(found, Found):
            spec.check()
            said = run_each_series(found, output, spec, reporter, as_json)
        else:
            said = run_and_tell(found, output, spec, jobs, force, reporter, as_json)
    said.show()

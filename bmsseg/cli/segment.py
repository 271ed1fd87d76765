"""`bmsseg segment`"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bmsseg.cli import flags, large_rasters, settings
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.one_file import run_each_series
from bmsseg.cli.terminal import reporting
from bmsseg.io.finding import Found
from bmsseg.io.messages import printable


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
      bmsseg segment stack.tif --model nuclei        the same in a z-stack
      bmsseg segment film.tif --model nuclei --track  each followed through time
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
        return Found.at(first)._replace(members=tuple(files))
    remedy = "for a folder, use bmsseg batch, or --stack if the files make one image"
    if paths[1:]:
        raise click.UsageError(
            f"segment takes one image, but {str(paths[1])!r} follows it; {remedy}"
        )
    if patterns:
        raise click.UsageError(
            f"segment takes one image, but {printable(paths[0])} is a pattern; {remedy}"
        )
    return Found.at(paths[0])

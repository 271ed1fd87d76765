"""`bmsseg segment`"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bmsseg.cli import flags, settings
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.one_file import run_each_series
from bmsseg.cli.terminal import reporting
from bmsseg.io.catalogue import is_video
from bmsseg.io.finding import Found
from bmsseg.io.messages import printable
from bmsseg.jobs.spec import JobSpec
from bmsseg.pipeline.outputs.kinds import DEFAULT_IN_TILES, check_in_tiles
from bmsseg.pipeline.tiled import refusals


@click.command(cls=GroupedCommand, context_settings={"allow_extra_args": True})
@click.argument("image", type=flags.PATH)
@flags.output_folder()
@flags.save()
@settings.option
@flags.segmentation_options(job=True)
@click.option(
    "--tiled/--no-tiled",
    default=None,
    help="Read by windows and write tiles, to the same labels; --save then defaults to "
    f"{','.join(DEFAULT_IN_TILES)}.  [default: when too large for memory]",
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="Work in tiles on the Dask cluster at this address."
)
@flags.max_pixels
@flags.as_json
@flags.quiet
def segment(
    image: Path,
    output: Path,
    save: tuple[str, ...],
    settings_file: Path | None,
    tiled: bool | None,
    scheduler: str | None,
    max_pixels: int | None,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> None:
    """Segment one image, volume, time series or video.

    For photo.png, it writes photo.labels.tif (each pixel's region, from 1), photo.mean.png (each
    region in its average colour) and photo.overlay.png (the boundaries).

    \b
    Examples:
      bmsseg segment photo.png --hs 8 --hr 0.1       regions of like colour
      bmsseg segment photo.png --hs auto --hr auto   with radii to suit the image
      bmsseg segment photo.png --regions 12          exactly 12 regions
      bmsseg segment photo.png --level 0.5           as people outline a scene
      bmsseg segment photo.png --colors 8            a poster
      bmsseg segment dapi.tif --model nuclei         nuclei, counted and measured
      bmsseg segment photo.png --save cutout         without its background
      bmsseg segment clip.mp4 --colors 12            a cartoon, with steady regions
      bmsseg segment photo.png --no-merge            superpixels
      bmsseg segment stack.tif --model nuclei        the same in a z-stack
      bmsseg segment film.tif --model nuclei --track  each followed through time
      bmsseg segment dish.tif --model cells          whole cells, stained or not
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
        spec = _with_tiles(flags.spec_from(given, max_pixels, save), tiled, scheduler)
        found = _image_of(paths, spec.reading.stack)
        spec = replace(spec, video=is_video(found.path))
        spec.check()
        said = run_each_series(found, output, spec, reporter, as_json)
    said.show()


def _with_tiles(spec: JobSpec, tiled: bool | None, scheduler: str | None) -> JobSpec:
    if scheduler is not None and tiled is False:
        raise click.UsageError("--scheduler works in tiles: leave out --no-tiled")
    spec = replace(spec, tiled=tiled if scheduler is None else True, scheduler=scheduler)
    if spec.tiled:
        try:
            refusals.check_options(spec.options)
            check_in_tiles(spec.save)
        except ValueError as error:
            raise click.UsageError(str(error)) from None
    return spec


def _image_of(paths: list[Path], stack: str | None) -> Found:
    patterns = [p for p in paths if set("*?") & set(str(p)) and not os.path.lexists(p)]  # from cmd
    if stack:
        from glob import glob

        from bmsseg.io.read import find_image

        matches = {p: list(map(Path, sorted(glob(str(p))))) for p in patterns}  # noqa: PTH207
        return find_image([each for p in paths for each in matches.get(p) or [p]], stack)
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

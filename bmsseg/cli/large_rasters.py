"""The flags for rasters larger than memory."""

from dataclasses import replace

import click

from bmsseg.cli.flags import in_flag_terms, with_default_outputs
from bmsseg.job.outputs import DEFAULT_IN_TILES, check_in_tiles
from bmsseg.job.spec import JobSpec
from bmsseg.tiled import refusals

tiled = click.option(
    "--tiled/--no-tiled",
    default=None,
    help="Read by windows and write tiles, to the same labels; --save then defaults to "
    f"{','.join(DEFAULT_IN_TILES)}.  [default: when too large for memory]",
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Work in tiles on the Dask cluster at this address."
)


def with_tiles(spec: JobSpec, tiled: bool | None, scheduler: str | None) -> JobSpec:
    if scheduler is not None and tiled is False:
        raise click.UsageError("--scheduler works in tiles: leave out --no-tiled")
    if scheduler is None and not tiled:
        return replace(with_default_outputs(spec), tiled=tiled)
    spec = with_default_outputs(spec, DEFAULT_IN_TILES)
    try:
        refusals.check_options(spec.options)
        check_in_tiles(spec.save)
    except ValueError as error:
        raise click.UsageError(in_flag_terms(str(error))) from None
    return replace(spec, tiled=True, scheduler=scheduler)

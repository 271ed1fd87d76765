"""The flags for rasters larger than memory."""

from dataclasses import replace

import click
from click.core import ParameterSource

from bmsseg.batch.recipe import Recipe
from bmsseg.cli.flags import in_flag_terms
from bmsseg.tiled import refusals

tiled = click.option(
    "--tiled/--no-tiled",
    default=None,
    help="Read by windows and write tiles, to the same labels; --save then defaults to "
    f"{','.join(refusals.DEFAULT_OUTPUTS)}.  [default: when too large for memory]",
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Work in tiles on the Dask cluster at this address."
)


def with_tiles(recipe: Recipe, tiled: bool | None, scheduler: str | None) -> Recipe:
    if scheduler is not None and tiled is False:
        raise click.UsageError("--scheduler works in tiles: leave out --no-tiled")
    if scheduler is None and not tiled:
        return replace(recipe, tiled=tiled)
    if click.get_current_context().get_parameter_source("save") is ParameterSource.DEFAULT:
        recipe = replace(recipe, save=refusals.DEFAULT_OUTPUTS)
    try:
        refusals.check_options(recipe.options)
        refusals.check_outputs(recipe.save)
    except ValueError as error:
        raise click.UsageError(in_flag_terms(str(error))) from None
    return replace(recipe, tiled=True, scheduler=scheduler)

"""From an image to its result, whatever the method and the executor."""

from dataclasses import replace
from functools import partial
from importlib import import_module

from bmsseg.base.errors import warn
from bmsseg.base.picture import Picture
from bmsseg.blocks.executor import Executor
from bmsseg.inputs.laying import with_layers_laid
from bmsseg.inputs.markers import as_markers
from bmsseg.options import Options
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.threads import ThreadExecutor


def run_pipeline(executor: Executor, options: Options) -> Result:
    options.warn_of_likely_mistakes()
    method = import_module("bmsseg.objects.method" if options.model else "bmsseg.colour.method")
    plan = method.make_plan(options, executor)
    markers = (
        None
        if options.markers is None
        else as_markers(options.markers, executor.layout, executor.header)
    )
    frames = executor.map_frames(partial(method.run, plan, executor), plan.grid, plan.cost)
    result = Result.of(executor, _with_given_spacing(executor.header, options), plan, frames)

    # Steps after the labels: each takes a result, and gives another.
    if markers is not None:
        result = result.spread(markers)
        if result.n_regions == 1:
            warn("markers has one value, which takes everything: mark the background with another")
    elif options.wants_cut:
        result = result.cut(options.n_regions, options.level)
    return result


def run_in_memory(picture: Picture, options: Options) -> Result:
    options = with_layers_laid(options, picture)
    return run_pipeline(ThreadExecutor.of(picture, options), options)


def _with_given_spacing(header: Picture, options: Options) -> Picture:
    """The option replaces the file's spacing, and keeps its unit."""
    if options.spacing and not header.geotags:
        return replace(header, spacing=tuple(options.spacing))
    return header

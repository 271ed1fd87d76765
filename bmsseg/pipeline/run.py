"""From an image to its result, whatever the method and the executor."""

from dataclasses import replace
from functools import partial
from importlib import import_module

from bmsseg.base.errors import warn
from bmsseg.base.picture import Picture
from bmsseg.blocks.executor import Executor
from bmsseg.inputs.markers import as_markers
from bmsseg.measure.scale import in_pixels, sizes_on_the_ground, with_given_scale
from bmsseg.options import Options
from bmsseg.pipeline.helpers import compiling_ahead
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.selection import clear_of_the_border, within_sizes
from bmsseg.pipeline.threads import ThreadExecutor, with_layers_placed


def run_pipeline(executor: Executor, options: Options) -> Result:
    with compiling_ahead(options, executor.layout):
        return _run_pipeline(executor, options)


def _run_pipeline(executor: Executor, options: Options) -> Result:
    options.warn_of_likely_mistakes()
    header = with_given_scale(executor.header, options)
    by_area = sizes_on_the_ground(options, header, executor.layout) if options.model else {}
    options = in_pixels(options, header, executor.layout)
    method = import_module("bmsseg.objects.method" if options.model else "bmsseg.colour.method")
    plan = method.make_plan(options, executor)
    markers = (
        None
        if options.markers is None
        else as_markers(options.markers, executor.layout, executor.header)
    )
    frames = executor.map_frames(partial(method.run, plan, executor), plan.grid, plan.cost)
    result = Result.of(executor, header, plan, frames)

    # Steps after the labels: each takes a result, and gives another.
    if markers is not None:
        result = result.spread(markers)
        if result.n_regions == 1:
            warn("markers has one value, which takes everything: mark the background with another")
    elif options.wants_cut:
        result = result.cut(options.n_regions, options.level)
    complete = result
    if options.model and (options.max_size or by_area):
        most = by_area.get("max_size", options.max_size)
        result = within_sizes(result, by_area.get("min_size"), most)
        result = replace(result, settings=result.settings | by_area) if by_area else result
    if options.exclude_border:
        result = clear_of_the_border(result)
    return result if result is complete or markers is not None else result.renumbered()


def run_in_memory(picture: Picture, options: Options) -> Result:
    options = with_layers_placed(options, picture)
    return run_pipeline(ThreadExecutor.of(picture, options), options)

"""From an image to its result, whatever the method and the executor."""

from dataclasses import replace
from functools import partial

from bmsseg.base.errors import warn
from bmsseg.labels.executor import Executor
from bmsseg.labels.method import Parameters
from bmsseg.pipeline.precompiling import compiling_ahead
from bmsseg.pipeline.resolving import Resolved
from bmsseg.pipeline.result import Result
from bmsseg.pipeline.steps import post_process


def run_pipeline(resolved: Resolved) -> Result:
    executor, parameters, steps = resolved
    method = _by_model if parameters.model else _by_colour
    with compiling_ahead(parameters, executor.layout):
        result = post_process(method(parameters, executor), steps)
    if steps.markers is not None and result.n_regions == 1 and not steps.exclude_border:
        warn("markers has one value, which takes everything: mark the background with another")
    return result


def _by_colour(parameters: Parameters, executor: Executor) -> Result:
    from bmsseg.colour.method import run
    from bmsseg.colour.plan import make_plan

    plan = make_plan(parameters, executor)
    frames = executor.map_frames(partial(run, plan, executor), plan.grid, plan.cost)
    return replace(Result.of(executor, plan, frames), plan=plan)


def _by_model(parameters: Parameters, executor: Executor) -> Result:
    from bmsseg.objects.method import run
    from bmsseg.objects.plan import make_plan

    plan = make_plan(parameters, executor)
    frames = executor.map_frames(partial(run, plan, executor), plan.grid, plan.cost)
    return Result.of(executor, plan, frames)

"""One tiled run: the stages of `segment`, each as a pass over the raster."""

from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from typing import Any

from bmsseg.boxes import within
from bmsseg.compiled.lookup import look_up
from bmsseg.features.scene import Scene
from bmsseg.io.limits import MAX_PIXELS
from bmsseg.lattice import Lattice, survey_lattice
from bmsseg.options import Options
from bmsseg.pipeline.block import Summary, segment_block
from bmsseg.pipeline.plan import Plan, make_plan
from bmsseg.pipeline.stitch import stitch
from bmsseg.tiled.groups import Group, group_blocks
from bmsseg.tiled.labels import PackedLabels, Patch, pack, paint_labels
from bmsseg.tiled.refusals import check_criterion, check_options
from bmsseg.tiled.running import Job, Runner
from bmsseg.tiled.scene import LazyScene
from bmsseg.tiled.sources import open_mask, open_source

_SEGMENTING_COST = 6  # in other passes; it only keeps the progress even


class TiledRun:
    """Segments when it is made, and then offers further passes."""

    def __init__(
        self,
        image: Any,
        options: Options,
        max_pixels: int | None = MAX_PIXELS,
        later_passes: int = 0,
    ) -> None:
        check_options(options)
        options.warn_of_doubts()
        source = open_source("array", image, max_pixels)
        mask = None if options.mask is None else open_mask(options.mask, max_pixels)
        self.scene = LazyScene(source, mask, options)
        self.runner = Runner(options.workers, self.scene.graph)
        self.plan = make_plan(self.scene.layout, self.scene.dtype, options, self._survey)
        check_criterion(options, self.plan.criterion)
        self._groups = self._grouped(self.plan.lattice)
        self._report = options.progress or (lambda done, total: None)
        self._done = 0
        self._total = len(self._groups) * (_SEGMENTING_COST + options.wants_cut + later_passes)
        self._segment()
        if options.wants_cut:
            self._cut(options)

    @property
    def n_regions(self) -> int:
        return self.labels.n_regions

    @property
    def settings(self) -> dict[str, Any]:
        return self.plan.settings

    def each_group(self, name: str, job: Callable[[Group], Job], cost: int = 1) -> Iterator[Any]:
        """One pass: the result of each group's job."""
        for result in self.runner.results(name, map(job, self._groups)):
            self._done += cost
            self._report(self._done, self._total)
            yield result

    def _grouped(self, lattice: Lattice) -> list[Group]:
        pixel_bytes = self.scene.n_bands * self.scene.dtype.itemsize
        return group_blocks(lattice, self.scene.grain, pixel_bytes, self.runner.threads())

    def _survey(self, measure: Callable[[Scene], Any]) -> list[Any]:
        groups = self._grouped(survey_lattice(self.scene.layout.shape))
        jobs = (self.scene.job(partial(_survey, measure, g), g.frame.core) for g in groups)
        return _in_block_order(self.runner.results("survey", jobs))

    def _segment(self) -> None:
        def job(group: Group) -> Job:
            return self.scene.job(partial(_segment, self.plan, group), group.frame.window)

        lattice, results = self.plan.lattice, self.each_group("segment", job, _SEGMENTING_COST)
        summaries, packed = zip(*_in_block_order(results), strict=True)
        stitched = stitch(summaries, self.plan, self._survey)
        cores = (block.core for block in lattice.blocks())
        patches = list(map(Patch, cores, packed, stitched.labels))
        self.labels = PackedLabels(lattice, patches, stitched.n_regions)
        self.convergence = stitched.convergence
        in_use = sum(int(summary.graph.areas[1:].sum()) for summary in summaries)
        self.masked = in_use < prod(self.scene.layout.shape)

    def _cut(self, options: Options) -> None:
        from bmsseg.pipeline.trees import add_tallies, merge_all

        def job(group: Group) -> Job:
            work = partial(_tally, self.plan, group, self.labels.under(group.frame.onward))
            return self.scene.job(work, group.frame.window)

        sums = add_tallies(_in_block_order(self.each_group("tally", job)), self.labels.n_regions)
        relabel = merge_all(sums, self.plan).cut(options.n_regions, options.level)
        self.labels = self.labels.relabelled(relabel)


def _in_block_order(results: Iterator[dict[int, Any]]) -> list[Any]:
    by_number = {number: value for result in results for number, value in result.items()}
    return [by_number[number] for number in range(len(by_number))]


def _survey(measure: Callable[[Scene], Any], group: Group, scene: Scene) -> dict[int, Any]:
    return {
        number: measure(scene.window(within(block.core, group.frame.core)))
        for number, block in group.blocks.items()
    }


def _segment(plan: Plan, group: Group, scene: Scene) -> dict[int, tuple[Summary, bytes]]:
    results = {}
    for number, block in group.blocks.items():
        window = scene.window(within(block.window, group.frame.window))
        summary, detail = segment_block(window, block, plan)
        results[number] = summary, pack(look_up(detail.nodes, detail.runs))
    return results


def _tally(plan: Plan, group: Group, patches: list[Patch], scene: Scene) -> dict[int, Any]:
    from bmsseg.pipeline.trees import contrast_tallies

    labels = paint_labels(group.frame.onward, patches)
    return {
        number: contrast_tallies(
            scene.window(within(block.window, group.frame.window)),
            labels[within(block.onward, group.frame.onward)],
            block,
            plan,
        )
        for number, block in group.blocks.items()
    }

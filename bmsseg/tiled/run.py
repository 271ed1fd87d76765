"""One tiled run: the stages of `segment`, each as a pass over the raster."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np

from bmsseg.boxes import shared, within
from bmsseg.compiled.lookup import look_up
from bmsseg.features.scene import Scene
from bmsseg.io.limits import MAX_PIXELS
from bmsseg.lattice import Lattice, survey_lattice
from bmsseg.options import Options
from bmsseg.pipeline.block import Draft, Drafted, Summary, clean_block, draft_block, window_colours
from bmsseg.pipeline.plan import Plan, make_plan
from bmsseg.pipeline.stitch import stitch, stitch_drafts
from bmsseg.regions.palette import Palette
from bmsseg.regions.seams import Lookup
from bmsseg.tiled.groups import Group, group_blocks
from bmsseg.tiled.labels import PackedLabels, Patch, pack, paint_labels
from bmsseg.tiled.refusals import check_criterion, check_options
from bmsseg.tiled.running import Job, Runner
from bmsseg.tiled.scene import LazyScene
from bmsseg.tiled.sources import open_mask, open_source

_DRAFTING_COST, _CLEANING_COST = 4, 2  # in other passes; they only keep the progress even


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
        passes = _DRAFTING_COST + _CLEANING_COST + options.wants_cut + later_passes
        self._total = len(self._groups) * passes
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

    def _draft(self) -> tuple[PackedLabels, Palette]:
        def job(group: Group) -> Job:
            return self.scene.job(partial(_draft, self.plan, group), group.frame.window)

        results = self.each_group("draft", job, _DRAFTING_COST)
        drafts, packed = zip(*_in_block_order(results), strict=True)
        tables, palette, self.convergence = stitch_drafts(drafts, self.plan)
        return self._packed(packed, tables, len(palette.colours) - 1), palette

    def _clean(self, draft: PackedLabels, palette: Palette) -> tuple[list[Summary], list[bytes]]:
        def job(group: Group) -> Job:
            patches = {n: draft.patches[n] for n in draft.lattice.blocks_under(group.frame.window)}
            around = {n: (patch, palette.take(patch.table)) for n, patch in patches.items()}
            return self.scene.job(partial(_clean, self.plan, group, around), group.frame.window)

        results = _in_block_order(self.each_group("clean", job, _CLEANING_COST))
        return [summary for summary, _ in results], [packed for _, packed in results]

    def _segment(self) -> None:
        summaries, packed = self._clean(*self._draft())
        in_use = sum(int(summary.graph.areas[1:].sum()) for summary in summaries)
        self.masked = in_use < prod(self.scene.layout.shape)
        self.labels = self._packed(packed, *stitch(summaries, self.plan, self._survey))

    def _packed(
        self, packed: Sequence[bytes], tables: list[np.ndarray], n_regions: int
    ) -> PackedLabels:
        cores = (block.core for block in self.plan.lattice.blocks())
        return PackedLabels(self.plan.lattice, list(map(Patch, cores, packed, tables)), n_regions)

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


def _draft(plan: Plan, group: Group, scene: Scene) -> dict[int, tuple[Draft, bytes]]:
    results = {}
    for number, block in group.blocks.items():
        window = scene.window(within(block.window, group.frame.window))
        draft, nodes, _ = draft_block(window, window_colours(window, plan), block, plan)
        results[number] = draft, pack(look_up(*nodes))
    return results


def _clean(
    plan: Plan, group: Group, around: dict[int, tuple[Patch, Palette]], scene: Scene
) -> dict[int, tuple[Summary, bytes]]:
    parts, results = {}, {}
    for number, (patch, palette) in around.items():
        box = shared(group.frame.window, patch.core)
        raster = patch.nodes()[within(box, patch.core)].copy()
        nodes = Lookup(np.arange(len(patch.table), dtype=np.uint32), raster)
        parts[number] = Drafted(box, nodes, patch.table, palette)
    for number, block in group.blocks.items():
        near = [parts[other] for other in plan.lattice.blocks_under(block.window)]
        window = scene.window(within(block.window, group.frame.window))
        summary, nodes = clean_block(window_colours(window, plan), near, block, plan)
        results[number] = summary, pack(look_up(*nodes))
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

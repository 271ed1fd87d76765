"""One tiled run: the stages of `segment`, each as a pass over a frame."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bmsseg.base.convergence import Convergence
from bmsseg.base.lattice import Lattice, survey_lattice
from bmsseg.features.stack import Stack
from bmsseg.io.limits import MAX_PIXELS
from bmsseg.options import Options
from bmsseg.pipeline.plan import make_plan
from bmsseg.pipeline.regions import Made, Regions
from bmsseg.pipeline.stitch import stitch, stitch_drafts
from bmsseg.pipeline.voting import stitch_objects
from bmsseg.regions.palette import Palette
from bmsseg.render.cutout import Colours, Cutout
from bmsseg.render.shapes import no_shapes, outer_faces
from bmsseg.render.table import Totals
from bmsseg.tiled import passes
from bmsseg.tiled.fetching import Fetcher, mask_fetcher
from bmsseg.tiled.groups import Group, group_blocks
from bmsseg.tiled.labels import PackedLabels, Patch, paint_labels
from bmsseg.tiled.measures import measure_part, total_of
from bmsseg.tiled.refusals import check_criterion
from bmsseg.tiled.running import Runner, Task
from bmsseg.tiled.stack import TiledStack
from bmsseg.vector.tracing import Outlines
from bmsseg.vector.windows import trace_blocks

if TYPE_CHECKING:
    from dask.array import Array

# In other passes. They only keep the progress even.
_DRAFTING_COST, _CLEANING_COST, _VOTING_COST = 4, 2, 8


class TiledRun(Regions):
    """Segments when it is made, and then offers further passes."""

    def __init__(
        self,
        image: Fetcher,
        options: Options,
        max_pixels: int | None = MAX_PIXELS,
        later_passes: int = 0,
    ) -> None:
        options.warn_of_doubts()
        mask = None if options.mask is None else mask_fetcher(options.mask, max_pixels)
        self._stack = stack = TiledStack(image, mask, options)
        self._runner, frames = Runner(options.workers, stack.graph), range(stack.n_frames)
        self.plan = make_plan(stack.layout, stack.dtype, options, partial(self._survey, frames))
        check_criterion(options, self.plan.criterion)
        self._groups = self._grouped(self.plan.lattice)
        self._report = options.progress or (lambda done, total: None)
        cost = _VOTING_COST if self.plan.voter else _DRAFTING_COST + _CLEANING_COST
        cost += options.wants_cut + later_passes
        self._done, self._total, self._in_use = 0, len(frames) * len(self._groups) * cost, 0
        segment = self._find_objects if self.plan.voter else self._segment
        self._labels, reports = zip(*map(segment, frames), strict=True)
        super().__init__(
            self.plan, image.header, [each.n_regions for each in self._labels], reports
        )

    @property
    def masked(self) -> bool:
        return self._in_use < prod(self.shape)

    def frame_labels(self, frame: int) -> np.ndarray:
        whole = tuple(slice(0, length) for length in self.plan.layout.shape)
        return paint_labels(whole, self._labels[frame].patches)

    def thinned_labels(self, frame: int, plane: int, step: int) -> np.ndarray:
        return self._labels[frame].thinned(plane, step)

    def each_cutout(
        self, make: Callable[[Cutout], Made], *, colours: bool = False, pixels: bool = False
    ) -> Iterator[Made]:
        def task(frame: int, palette: np.ndarray | None, group: Group) -> Task:
            # Only boundaries, which are drawn on the pixels, look beyond the core.
            block = group.bounds if pixels else group.bounds._replace(seams=((False, False),) * 3)
            patches, (z, y, x) = self._labels[frame].under(block.onward), block.core
            rest: dict[str, Any] = {
                "corner": (frame * self.plan.layout.shape[0] + z.start, y.start, x.start),
                "earlier": self.earlier[frame],
                "values": self.plan.values,
                "background": bool(self.plan.voter),
            }
            if palette is not None:
                present = np.unique(np.concatenate([patch.table for patch in patches]))
                rest["colours"] = Colours(palette[present], present)
            work = partial(passes.cut_out, make, block, patches, rest)
            return self._stack.task(work, frame, block.onward) if pixels else Task((work,), {})

        for frame in range(len(self.counts)):
            palette = self.palette(frame) if colours else None
            yield from self._each_group("encode", partial(task, frame, palette))

    def as_array(self) -> "Array":
        from dask.array import stack

        frames = [
            labels.numbered_after(earlier).as_array(self.plan.layout.ndim, self._runner)
            for labels, earlier in zip(self._labels, self.earlier, strict=True)
        ]
        return frames[0] if self.header.time_axis is None else stack(frames)

    def _trace(self, frame: int, scratch: Path) -> Iterator[Outlines]:
        labels, measures = self._labels[frame], self.measure(for_table=True)[frame].measures
        assert measures
        perimeters = outer_faces(measures.shapes, measures.areas).sum(1)
        return trace_blocks(
            lambda box: paint_labels(box, labels.under(box)), labels.lattice, perimeters, scratch
        )

    def _add_up(self, frame: int, for_table: bool) -> Totals:
        def task(group: Group) -> Task:
            patches = self._labels[frame].under(group.bounds.onward)
            work = partial(measure_part, group.bounds, patches, for_table)
            return self._stack.task(work, frame, group.bounds.core)

        count = self.counts[frame]
        shapes = no_shapes(count, self.plan.layout.ndim) if for_table else None
        return total_of(self._each_group("measure", task), count, self._stack.n_bands, shapes)

    def _find_objects(self, frame: int) -> tuple[PackedLabels, Convergence]:
        def task(group: Group) -> Task:
            work = partial(passes.vote, self.plan, group)
            return self._stack.task(work, frame, group.bounds.window)

        results = self._each_group("vote", task, _VOTING_COST)
        voted, packed = zip(*_in_block_order(results), strict=True)
        stitched, convergence = stitch_objects(voted, self.plan)
        return self._packed(packed, *stitched), convergence

    def _segment(self, frame: int) -> tuple[PackedLabels, Convergence]:
        draft, palette, convergence = self._draft(frame)
        summaries, packed = zip(*self._clean(frame, draft, palette), strict=True)
        del draft, palette  # the graph of a large raster needs the room
        self._in_use += sum(int(summary.graph.areas[1:].sum()) for summary in summaries)
        labels = self._packed(packed, *stitch(summaries, self.plan, partial(self._survey, [frame])))
        del summaries
        return self._cut(frame, labels) if self.plan.options.wants_cut else labels, convergence

    def _draft(self, frame: int) -> tuple[PackedLabels, Palette, Convergence]:
        def task(group: Group) -> Task:
            work = partial(passes.draft, self.plan, group)
            return self._stack.task(work, frame, group.bounds.window)

        results = self._each_group("draft", task, _DRAFTING_COST)
        drafts, packed = zip(*_in_block_order(results), strict=True)
        tables, palette, convergence = stitch_drafts(drafts, self.plan)
        return self._packed(packed, tables, len(palette.colours) - 1), palette, convergence

    def _clean(self, frame: int, draft: PackedLabels, palette: Palette) -> list[Any]:
        def task(group: Group) -> Task:
            patches = {n: draft.patches[n] for n in draft.lattice.blocks_under(group.bounds.window)}
            around = {n: (patch, palette.take(patch.table)) for n, patch in patches.items()}
            work = partial(passes.clean, self.plan, group, around)
            return self._stack.task(work, frame, group.bounds.window)

        return _in_block_order(self._each_group("clean", task, _CLEANING_COST))

    def _cut(self, frame: int, labels: PackedLabels) -> PackedLabels:
        from bmsseg.pipeline.trees import add_tallies, merge_all

        def task(group: Group) -> Task:
            work = partial(passes.tally, self.plan, group, labels.under(group.bounds.onward))
            return self._stack.task(work, frame, group.bounds.window)

        sums = add_tallies(_in_block_order(self._each_group("tally", task)), labels.n_regions)
        options = self.plan.options
        return labels.relabelled(merge_all(sums, self.plan).cut(options.n_regions, options.level))

    def _survey(self, frames: Iterable[int], measure: Callable[[Stack], Any]) -> list[Any]:
        groups, found = self._grouped(survey_lattice(self._stack.layout.shape)), []
        for frame in frames:
            tasks = (
                self._stack.task(partial(passes.survey, measure, group), frame, group.bounds.core)
                for group in groups
            )
            found += _in_block_order(self._runner.results("survey", tasks))
        return found

    def _each_group(self, name: str, task: Callable[[Group], Task], cost: int = 1) -> Iterator[Any]:
        """One pass: the result of each group's task."""
        for result in self._runner.results(name, map(task, self._groups)):
            self._done += cost
            self._report(self._done, self._total)
            yield result

    def _grouped(self, lattice: Lattice) -> list[Group]:
        pixel_bytes = self._stack.n_bands * self._stack.dtype.itemsize
        return group_blocks(lattice, self._stack.grain, pixel_bytes, self._runner.threads())

    def _packed(
        self, packed: Sequence[bytes], tables: list[np.ndarray], n_regions: int
    ) -> PackedLabels:
        cores = (block.core for block in self.plan.lattice.blocks())
        return PackedLabels(self.plan.lattice, list(map(Patch, cores, packed, tables)), n_regions)


def _in_block_order(results: Iterator[dict[int, Any]]) -> list[Any]:
    by_number = {number: value for result in results for number, value in result.items()}
    return [by_number[number] for number in range(len(by_number))]

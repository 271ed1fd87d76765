"""A result as the plain data that a pickled `Segmentation` holds, and back.

These keys are a stored format. Whatever can be computed again, such as a table, is left out.
"""

from typing import Any, cast

import numpy as np

from bmsseg.base.options import Options
from bmsseg.colour.plan import ColourPlan
from bmsseg.colour.tree.hierarchy import Hierarchy
from bmsseg.colour.tree.region_tree import RegionTree
from bmsseg.compiled.indexing import Lookup
from bmsseg.image.frame import Frame, Layout
from bmsseg.image.picture import Picture, stand_in
from bmsseg.image.value_range import ValueRange
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.executor import ThreadExecutor
from bmsseg.labels.grid import BlockGrid
from bmsseg.labels.method import LabelledFrame
from bmsseg.labels.seams import BlockClusters, Face, FrameClusters
from bmsseg.pipeline.resolving import parameters_of
from bmsseg.pipeline.result import Cells, Result
from bmsseg.render.overlay import Stain

Data = dict[str, Any]

_PLAIN = "numbers", "settings", "has_background", "connected", "has_image", "parents"
# What the filter and the tree need of a plan, and of its parameters.
PLANNED = "hr", "radii", "criterion", "fixed_hr"
PARAMETERS = "kernel", "exact", "adaptive", "max_iter", "max_size"


def as_data(result: Result) -> Data:
    executor, plan = cast(ThreadExecutor, result.executor), result.plan
    frames = [executor.whole(index) for index in range(executor.n_frames)]
    return image_data(executor.header, frames, executor.workers) | {
        "plan": plan
        and {name: getattr(plan, name) for name in PLANNED}
        | {name: getattr(plan.parameters, name) for name in PARAMETERS}
        | {"grid": tuple(plan.grid)},
        "result": _result_data(result),
    }


def image_data(header: Picture, frames: list[Frame], workers: int | None) -> Data:
    return {
        "header": vars(header) | {"pixels": (header.pixels.shape, header.pixels.dtype.str)},
        "layout": vars(frames[0].layout),
        "image": [{n: a for n, a in vars(frame).items() if n != "layout"} for frame in frames],
        "workers": workers,
    }


def from_data(data: Data) -> Result:
    layout = Layout(**data["layout"])
    header = Picture(**data["header"] | {"pixels": stand_in(*data["header"]["pixels"])})
    executor = ThreadExecutor([Frame(layout, **f) for f in data["image"]], header, data["workers"])
    plan = None
    if planned := data["plan"]:
        kept = {name: planned[name] for name in PARAMETERS}
        plan = ColourPlan(
            grid=BlockGrid(*planned["grid"]),
            values=ValueRange(*data["result"]["values"]),
            settings=data["result"]["settings"],
            cost=0,
            layout=layout,
            min_size=0,
            parameters=parameters_of(
                Options(min_size=0, workers=data["workers"], **kept), executor
            ),
            **{name: planned[name] for name in PLANNED},
        )
    return _result(data["result"], executor, plan)


def _result_data(result: Result) -> Data:
    data = {name: getattr(result, name) for name in _PLAIN}
    data |= {"values": tuple(result.values), "frames": list(map(_frame_data, result.frames))}
    if cells := result.cells:
        data |= {"nuclei": _result_data(cells.nuclei), "cytoplasm": _result_data(cells.cytoplasm)}
        data["stain"] = cells.stain and (cells.stain[0], tuple(cells.stain[1]))
    return data


def _result(data: Data, executor: ThreadExecutor, plan: ColourPlan | None) -> Result:
    cells = None
    if "nuclei" in data:
        stain = data["stain"] and Stain(data["stain"][0], ValueRange(*data["stain"][1]))
        nuclei, cytoplasm = (
            _result(data[name], executor, plan) for name in ("nuclei", "cytoplasm")
        )
        cells = Cells(nuclei, cytoplasm, stain)
    return Result(
        executor=executor,
        plan=plan,
        frames=[_frame(frame, plan, executor, at) for at, frame in enumerate(data["frames"])],
        values=ValueRange(*data["values"]),
        cells=cells,
        **{name: data[name] for name in _PLAIN},
    )


def _frame_data(frame: LabelledFrame) -> Data:
    data = {
        "labels": _labels_data(frame.labels),
        "area": frame.area,
        "convergence": frame.convergence,
        "layers": list(map(_labels_data, frame.layers)),
    }
    if frame.with_dropped:
        data["with_dropped"] = _labels_data(frame.with_dropped)
    if clusters := frame.clusters:
        blocks = [
            (tuple(numbers), centres, {side: tuple(face) for side, face in faces.items()})
            for numbers, centres, faces in clusters.blocks
        ]
        data["clusters"] = tuple(clusters.grid), blocks, clusters.shrinking
    if isinstance(tree := frame.tree, RegionTree):
        data["leaves"] = _labels_data(tree.leaves)
        data["merges"] = tree.built and (tree.built.n_leaves, tree.built.pairs, tree.built.levels)
    return data


def _frame(data: Data, plan: ColourPlan | None, executor: ThreadExecutor, at: int) -> LabelledFrame:
    clusters = tree = None
    if "clusters" in data:
        grid, blocks, shrinking = data["clusters"]
        blocks = [
            BlockClusters(Lookup(*numbers), centres, {s: Face(*face) for s, face in faces.items()})
            for numbers, centres, faces in blocks
        ]
        clusters = FrameClusters(BlockGrid(*grid), blocks, shrinking)
    if plan and "leaves" in data:
        built = data["merges"] and Hierarchy(*data["merges"])
        tree = RegionTree(plan, executor, at, _labels(*data["leaves"]), built=built)
    return LabelledFrame(
        labels=_labels(*data["labels"]),
        area=data["area"],
        convergence=data["convergence"],
        clusters=clusters,
        tree=tree,
        with_dropped=_labels(*data["with_dropped"]) if "with_dropped" in data else None,
        layers=tuple(_labels(*layer) for layer in data["layers"]),
    )


def _labels_data(labels: FrameLabels) -> tuple[Any, ...]:
    """All cuts share their nodes, which a pickle then holds once."""
    blocks = labels.blocks.values()
    nodes = [tuple(cast(Lookup, block.nodes)) for block in blocks]
    return tuple(labels.grid), nodes, [block.table for block in blocks], labels.n_labels


def _labels(grid: Any, nodes: list[Any], tables: list[np.ndarray], count: int) -> FrameLabels:
    labels = FrameLabels.of(BlockGrid(*grid), [Lookup(*each) for each in nodes], tables)
    return labels._replace(n_labels=count)

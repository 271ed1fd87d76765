"""All that is known of the pickles of 0.1.0, 0.5.0 and 0.10.0. Only such a pickle loads this.

They name their classes, in modules that are gone. Each private class is taken for a `StandIn`, and
those within a `Segmentation` are turned into the data of `pickling.py`.
"""

from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from bmsseg._pickles import class_named
from bmsseg.image.picture import bare_picture
from bmsseg.labels.blocks import running_on
from bmsseg.pipeline.pickling import PARAMETERS, PLANNED, Data, image_data

_PACKAGES = "batch blocks clustering features inputs regions tree"
_MODULES = (
    "convergence errors estimator lattice method options picture points base.convergence "
    "base.lattice base.picture base.place colour.outlines compiled.lookup measure.shapes "
    "networks.levels networks.model networks.votes pipeline.block pipeline.marked_regions "
    "pipeline.plain pipeline.plain_result pipeline.plan pipeline.regions_in_memory pipeline.stitch "
    "pipeline.threads render.shapes render.table"
)
_PUBLIC = (
    "BlurringMeanShift BmssegWarning Clustering Convergence Outcome Picture Place Trace Tree "
    "VoxelSpace"
)
# Of modules that are still there. Each comes after a module that is gone.
_FUNCTIONS = {
    "colour.method": ("_colours_in", "_filtered", "_hierarchy"),
    "colour.shrinking": ("enlarged_like",),
}


class StandIn(tuple[Any, ...]):
    """It has a named tuple's items, or an object's attributes."""

    def __new__(cls, *items: Any) -> "StandIn":
        return super().__new__(cls, items)


class _Loader:
    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _class_of
        for home, names in _FUNCTIONS.items():
            vars(import_module(f"bmsseg.{home}")).update(dict.fromkeys(names, StandIn))


def _class_of(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return class_named(name) if name in _PUBLIC.split() else StandIn


def former_module(name: str) -> ModuleSpec | None:
    own = name.removeprefix("bmsseg.")
    if own in _MODULES.split() or own.partition(".")[0] in _PACKAGES.split():
        loader: Any = _Loader()
        return ModuleSpec(name, loader, is_package=own in _PACKAGES.split())
    return None


def migrated(state: dict[str, Any]) -> Data:
    """From the attributes of a `Segmentation`."""
    if "_result" in state:
        return _from_0_10_0(vars(state["_result"]))
    return _from_0_5_0(vars(state["_regions"]) if "_regions" in state else _from_0_1_0(state))


def _from_0_10_0(old: dict[str, Any]) -> Data:
    executor, first = old["executor"], old["frames"][0]
    plan = first[5] and vars(first[5].args[0])  # only the filter's partial function holds it
    image = image_data(old["header"], executor._frames, executor._workers)
    return image | {"plan": plan and _plan(plan), "result": _result(old)}


def _result(old: dict[str, Any]) -> Data:
    data = old | {"frames": [_frame(*frame) for frame in old["frames"]]}
    if old["cells"]:
        nuclei, cytoplasm, data["stain"] = old["cells"]
        data |= {"nuclei": _result(vars(nuclei)), "cytoplasm": _result(vars(cytoplasm))}
    return data


def _frame(labels: Any, area: int, convergence: Any, clusters: Any, tree: Any, *rest: Any) -> Data:
    data = {"labels": _labels(labels), "area": area, "convergence": convergence, "layers": []}
    if with_dropped := rest[2]:
        data["with_dropped"] = _labels(with_dropped)
    if clusters:
        grid, blocks, enlarge = clusters
        data["clusters"] = grid, blocks, enlarge.args[1] if enlarge else 1
    if tree is not None:
        data |= {"leaves": _labels(tree._leaves), "merges": _merges(tree._hierarchy)}
    return data


def _labels(old: Any) -> tuple[Any, ...]:
    grid, blocks, count = old
    _, nodes, tables, _ = zip(*blocks.values(), strict=True)
    return grid, nodes, tables, count


def _from_0_5_0(old: dict[str, Any]) -> Data:
    _, values, _, hr, radii, grid, criterion, options, _, *voter = old["frames"][0].plan
    by_model, settings = any(voter), old["settings"]
    frames: list[Data] = []
    for index, frame in enumerate(old["frames"]):
        tables = frame.stitched[0]
        data = {"convergence": frame.convergence, "clusters": (grid, frame._clusters, 1)}
        data["labels"] = leaves = _in_blocks(grid, frame._nodes, tables)
        blocks = zip(frame._nodes, tables, strict=True)
        data["area"] = sum(int(np.count_nonzero(t[own][raster])) for (own, raster), t in blocks)
        if not by_model:
            data |= {"leaves": leaves, "merges": _merges(frame._hierarchy)}
        if "_spread" in old:
            labels, marks = old["_spread"]
            same = np.arange(len(marks), dtype=np.int32)
            one_block = tuple((0, side) for side in labels.shape), (0, 0, 0)
            data["labels"] = _in_blocks(one_block, [(same, labels)], [same])
        elif (cut := old["_relabels"][index]) is not None:
            data["labels"] = _in_blocks(grid, frame._nodes, [cut[table] for table in tables])
        frames.append(data | {"layers": []})
    numbers = running_on([frame["labels"][-1] for frame in frames])
    if "_spread" in old:
        numbers, settings = [old["_spread"][1]], settings | {"markers": True}
    result = {"frames": frames, "numbers": numbers, "settings": settings, "values": values}
    result |= {"has_background": by_model, "connected": "_spread" not in old}
    plan = {"grid": grid, "hr": hr, "radii": radii, "criterion": criterion, "options": options}
    stacks = [frame.stack for frame in old["frames"]]
    return image_data(old["header"], stacks, options.workers) | {
        "plan": None if by_model else _plan(plan),
        "result": result | {"has_image": True, "parents": None},
    }


def _from_0_1_0(state: dict[str, Any]) -> dict[str, Any]:
    """As 0.5.0 had it."""
    old = state["_plain"]
    old.stack, old.convergence = old.scene, old.stitched[2]
    old._nodes = [(nodes, runs) for runs, nodes, _ in old._details]
    old._clusters = [clusters for *_, clusters in old._details]
    return {
        "frames": [old],
        "header": bare_picture(old.scene.pixels),
        "settings": old.plan[8] | state["_cut"],
        "_relabels": [state["_relabel"]],
    }


def _plan(old: dict[str, Any]) -> Data:
    planned = {name: old.get(name) for name in (*PLANNED, "grid")}
    return planned | {name: getattr(old["options"], name) for name in PARAMETERS}


def _in_blocks(grid: Any, nodes: list[Any], tables: list[np.ndarray]) -> tuple[Any, ...]:
    return grid, nodes, tables, max(int(table.max()) for table in tables)


def _merges(hierarchy: Any) -> tuple[Any, ...] | None:
    """None for a tree that had not been built."""
    if hierarchy is None or isinstance(hierarchy, partial):
        return None
    return hierarchy.n_leaves, hierarchy.pairs, hierarchy.levels

"""A pickle names the module in which each class stood at the time. These lead such names on."""

import sys
from types import ModuleType
from typing import Any

_OF_PUBLIC_CLASSES = "convergence errors estimator picture points"
# Those of the classes within a `Segmentation`, up to 0.5.0.
_OF_PARTS = (
    "lattice base.lattice features.scene features.stack features.value_range networks.levels "
    "networks.model networks.votes pipeline.block pipeline.marked_regions pipeline.plain "
    "pipeline.plain_result pipeline.plan pipeline.regions_in_memory pipeline.stitch regions.seams "
    "render.shapes render.table"
)


class Record(tuple[Any, ...]):
    """Stands for any of those classes: it has a named tuple's items, or an object's attributes."""

    def __new__(cls, *items: Any) -> "Record":
        return super().__new__(cls, items)


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> type[Record]:
        if name.startswith("__"):
            raise AttributeError(name)
        return Record


def restore_former_modules(package: ModuleType) -> None:
    sys.modules.update({f"bmsseg.{name}": package for name in _OF_PUBLIC_CLASSES.split()})
    sys.modules.update({f"bmsseg.{name}": _FormerModule(name) for name in _OF_PARTS.split()})

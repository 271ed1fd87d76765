"""A pickle of ours holds plain data, and names one function: `restore`, which must stay here."""

from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any, TypeVar, cast

Class = TypeVar("Class", bound=type)

FORMAT = 2  # earlier ones named their classes; see `pipeline/old_pickles.py`
# The classes that users get hold of, though `bmsseg` does not export them.
_HOMES = {
    "Outcome": "bmsseg.jobs.batch.joining",
    "Place": "bmsseg.image.place",
    "Tree": "bmsseg.colour.tree.hierarchy",
    "VoxelSpace": "bmsseg.image.place",
}


def restore(version: int, name: str, data: dict[str, Any]) -> Any:
    if version > FORMAT:
        raise ValueError(f"a newer bmsseg pickled this {name}: upgrade to load it")
    kind = class_named(name)
    return getattr(kind, "_from_data", kind)(**data)


def class_named(name: str) -> Any:
    return getattr(import_module(_HOMES.get(name, "bmsseg")), name)


def pickled_as_data(kind: Class) -> Class:
    """The data are its fields, unless it has `_as_data` and `_from_data`."""

    def reduce(self: Any, protocol: int) -> Any:
        if type(self) is not kind:  # a user's subclass
            return object.__reduce_ex__(self, protocol)
        data, state = {}, None
        if is_dataclass(self):
            data = {field.name: getattr(self, field.name) for field in fields(self)}
        elif isinstance(self, tuple):
            data = cast(Any, self)._asdict()
        elif hasattr(self, "_as_data"):
            data = self._as_data()
        else:  # an estimator, whose state is scikit-learn's affair
            state = self.__getstate__()
        return restore, (FORMAT, kind.__name__, data), state

    kind.__reduce_ex__ = reduce  # type: ignore[assignment, method-assign]
    return kind

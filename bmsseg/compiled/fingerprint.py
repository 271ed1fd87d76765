"""What a function's machine code is made from.

It is read from memory, as Numba reads it: the files may have changed since they were imported.
"""

from enum import Enum
from functools import cache
from hashlib import sha256
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = {bool, int, float, complex, str, bytes, type(None)}


def fingerprint(function: Any, of_callee: Any = None) -> str:
    """Of its bytecode, and of the constants and the compiled functions that it names."""
    of_callee, names, digest = of_callee or fingerprint, _names_in(function.__code__), sha256()

    def described(value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if isinstance(value, (np.ndarray, np.generic)):
            return value.dtype.str, value.shape, value.tobytes()
        if isinstance(value, np.dtype):
            return value.str
        if isinstance(value, Enum):
            return described(value.value)
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [described(item) for item in value]
        if isinstance(value, CodeType):
            digest.update(value.co_code)
            return value.co_names, value.co_varnames, described(value.co_consts)
        if isinstance(value, ModuleType):
            return value.__name__, [] if value is np else among(vars(value))
        if isinstance(callee := getattr(value, "function", None), FunctionType):
            return "itself" if callee is function else of_callee(callee)
        return getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", ())

    def among(scope: dict[str, Any]) -> list[Any]:
        return [(name, described(scope[name])) for name in names if name in scope]

    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    own = described((function.__code__, function.__defaults__, enclosed))
    digest.update(repr((own, among(function.__globals__))).encode())
    return digest.hexdigest()


@cache
def first_fingerprint(function: Any) -> str:
    """Numba keeps a callee as it first compiled it, even if a constant is changed later."""
    return fingerprint(function, first_fingerprint)


def _names_in(code: CodeType) -> list[str]:
    inner = [value for value in code.co_consts if isinstance(value, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]

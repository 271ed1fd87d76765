"""The disk cache of compiled code. It extends Numba's internals, so any failure is only a miss."""

from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import __version__
from numba.core.caching import FunctionCache, IndexDataCacheFile


@cache
def _source_stamp(folder: Path) -> str:
    """Compiled code may call into its own folder and into this one; an edit there outdates it."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class DiskCache(FunctionCache):
    """Numba's cache, made quick to load and safe for processes that compile at the same time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The inherited method first imports the whole compiler, which loading does not need.
        with suppress(Exception):
            stamp, code = self._file(sig, target_context.codegen()).load(0)
            if stamp == self._stamp():
                return self._impl.rebuild(target_context, code)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            if self._impl.check_cachable(data):
                self._impl.locator.ensure_cache_path()
                file = self._file(sig, data.codegen)
                file.flush()
                # Numba writes the index first: after a full disk, it would vouch for the old code.
                file.save(0, (self._stamp(), self._impl.reduce(data)))

    def _stamp(self) -> tuple[str, str]:
        return __version__, _source_stamp(Path(self._py_func.__code__.co_filename).parent)

    def _file(self, signature: Any, codegen: Any) -> IndexDataCacheFile:
        # With one index for all signatures, racing writers could swap their entries.
        variant = sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:16]
        name = f"{self._impl.filename_base}.{variant}"
        return IndexDataCacheFile(self._cache_path, name, self._stamp())

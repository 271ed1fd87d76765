"""Fetch and load the weights of DINOv2, which `criterion="deep"` stands on."""

import os
import sys
import zlib
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from bmsseg.base.errors import UnreadableError, require, spelled
from bmsseg.io.messages import DISK_FULL, printable

FOLDER_VARIABLE = "BMSSEG_DINOV2"
_NAME, _FILE = "facebook/dinov2-small", "model.safetensors"
# The head was fitted to these very weights, and would misread any others.
REVISION, _BYTES, _CHECKSUM = "ed25f3a31f01632728cabb09d1542f84ab7b0056", 88_249_960, 0x15FA9FA0
_PROXY_WANTS_A_PASSWORD = 407
_CACHE_VARIABLES = "HF_HUB_CACHE", "HUGGINGFACE_HUB_CACHE"  # they come before HF_HOME


def dinov2_weights() -> dict[str, np.ndarray]:
    for module in ("safetensors", "threadpoolctl"):
        require(module, extra="deep", purpose=spelled("criterion", "deep"))
    named = os.environ.get(FOLDER_VARIABLE)
    path = _in_folder(Path(named).expanduser()) if named else _from_hub()
    return _loaded(path, path.stat().st_mtime_ns)


def _in_folder(folder: Path) -> Path:
    if not (path := folder if folder.is_file() else folder / _FILE).is_file():
        raise FileNotFoundError(
            f"{FOLDER_VARIABLE} names {printable(folder)}, which has no {_FILE}: copy that of "
            f"{_NAME} there, or unset the variable to download it"
        )
    return path


def _from_hub() -> Path:
    hub = require("huggingface_hub", extra="deep", purpose=spelled("criterion", "deep"))
    from huggingface_hub.constants import HF_HUB_CACHE, HF_HUB_OFFLINE

    with suppress(OSError):  # its cause is named below
        if isinstance(kept := hub.try_to_load_from_cache(_NAME, _FILE, revision=REVISION), str):
            return Path(kept)
    try:
        Path(HF_HUB_CACHE).mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=HF_HUB_CACHE).close()
    except OSError as error:
        raise _missing(_unusable_cache(error)) from error
    if not HF_HUB_OFFLINE:
        size = f"{_BYTES / 1e6:.0f} MB"
        print(f"bmsseg: downloading {_NAME} ({size}) from Hugging Face, once", file=sys.stderr)
    try:
        return Path(hub.hf_hub_download(_NAME, _FILE, revision=REVISION))
    except Exception as error:  # the hub's, its HTTP client's or the disk's
        raise _missing(_cause(error)) from error


def _missing(cause: str) -> OSError:
    return OSError(
        f"{spelled('criterion', 'deep')} needs {_NAME}, which could not be downloaded{cause}, or "
        f"set {FOLDER_VARIABLE} to a folder that holds its {_FILE}"
    )


def _in_cache(filename: object) -> bool:
    from huggingface_hub.constants import HF_HOME, HF_HUB_CACHE

    return str(filename).startswith((HF_HOME, HF_HUB_CACHE))


def _unusable_cache(error: OSError) -> str:
    from huggingface_hub.constants import HF_HUB_CACHE

    variable = next((name for name in _CACHE_VARIABLES if name in os.environ), "HF_HOME")
    return (
        f" into {printable(HF_HUB_CACHE)} ({error.strerror}): set {variable} to a folder that you "
        "can write to"
    )


def _cause(error: BaseException) -> str:
    """With its remedy. The hub's client hides it behind "check your connection"."""
    chain = [error]
    while (earlier := chain[-1].__cause__ or chain[-1].__context__) and earlier not in chain:
        chain.append(earlier)
    for each in chain:
        if status := getattr(getattr(each, "response", None), "status_code", None):
            who = "a proxy" if status == _PROXY_WANTS_A_PASSWORD else "the server or a proxy"
            return f" ({who} answered {status}): check HTTPS_PROXY and HF_ENDPOINT"
        if isinstance(each, OSError) and (each.errno in DISK_FULL or _in_cache(each.filename)):
            return _unusable_cache(each)
        if "Proxy" in type(each).__name__:
            return " (a proxy refused it): check HTTPS_PROXY"
        if "CERTIFICATE_VERIFY_FAILED" in str(each):
            return " (the server's or a proxy's certificate is not trusted): set SSL_CERT_FILE"
    reason = next((e.strerror for e in chain if isinstance(e, OSError) and e.strerror), None)
    return (f" ({reason})" if reason else "") + ": run once while online"


@lru_cache(maxsize=1)
def _loaded(path: Path, _modified: int) -> dict[str, np.ndarray]:
    from safetensors.numpy import load

    content = path.read_bytes() if path.stat().st_size == _BYTES else b""
    if zlib.crc32(content) != _CHECKSUM:
        raise UnreadableError(
            f"{printable(path.resolve())} is damaged, or is not the {_FILE} of {_NAME}: delete "
            "it, and fetch it again"
        )
    return load(content)

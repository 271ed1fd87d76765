"""A fitted network, and its file: arrays in NumPy's .npz, with a JSON header."""

import json
from collections.abc import Sequence
from functools import cache, lru_cache
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args
from zipfile import ZipFile

import numpy as np

from bmsseg.base.errors import UnreadableError, by_front_end, spelled
from bmsseg.base.options import MODEL_NAMES, SHIPPED_MODELS
from bmsseg.image.bands import band_indices
from bmsseg.io.messages import printable, reading
from bmsseg.networks.layers import Layer, Weights
from bmsseg.objects import unet
from bmsseg.objects.classifier import N_FEATURES, Classifier

_FORMAT, _VERSION = "bmsseg model", 3
_LARGEST_FILE = 2**26  # bytes, packed or not; a model has about a million
_SAME_CENTRE = 0.5

_Scaling = Literal["cells", "percentiles"]  # as in exposure.py, or in percentiles.py
# What the earlier formats did not have to say.
_OF_FORMAT_2: dict[str, Any] = {"follows": False, "any_stains": False}
_OF_FORMAT_1 = _OF_FORMAT_2 | {
    "widths": (16, 32, 48, 64),
    "scaling": "percentiles",
    "grey": False,
    "bandwidth": 0.55,
    "judge": Classifier().stored(),
}


class Model(NamedTuple):
    weights: Weights
    diameter: float  # of a typical object, as the network sees it
    zoom: float | None  # by which images are enlarged for it; None if it finds that out for each
    data: str  # what it was fitted on
    classifier: Classifier = Classifier()
    bandwidth: float = 0.55  # of mean shift on the votes, in their radii
    scaling: _Scaling = "cells"
    grey: bool = True  # it takes one stain in any hue as grey
    follows: bool = True  # a vote that lands on a voter goes on, by that one's vote
    any_stains: bool = False  # its bands are stains in any order, and one may be missing
    picked: tuple[int | str, ...] = ()  # the option `bands` that it was fitted with
    digest: str = ""  # of the file that it came from

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(len(self.weights[name][1]) for name in ("at2", "at4", "at8", "near"))

    @property
    def layers(self) -> dict[str, Layer]:
        return unet.layers(self.bands, self.widths)

    @property
    def bands(self) -> int:
        return self.weights["stem"][0].shape[2] - 1

    @property
    def same_centre(self) -> float:
        """Touching candidates are one if their centres are so near, in their votes' scale."""
        return min(self.bandwidth, _SAME_CENTRE) if self.follows else _SAME_CENTRE

    def takes(self, bands: int) -> bool:
        return bands == self.bands or (self.bands == 3 and 1 <= bands <= 1 + self.any_stains)

    def for_bands(self, bands: int) -> "Model":
        """If that is another number, the model sees their mean in each of its own."""
        if bands == self.bands:
            return self
        kernel, bias = self.weights["stem"]
        if self.any_stains and 1 < bands < self.bands:  # the missing one is dark
            own = kernel[:, :, :bands]
        else:
            own = (kernel[:, :, :-1].sum(2, keepdims=True) / bands).repeat(bands, 2)
        stem = np.concatenate([own, kernel[:, :, -1:]], 2), bias
        return self._replace(weights=self.weights | {"stem": stem})

    def check_picked(self, names: Sequence[str]) -> None:
        """For an image whose bands have these names, and of which none were picked."""
        try:
            picked = band_indices(self.picked, names)
        except ValueError:  # it has other bands, perhaps only the wanted ones
            return
        if picked and picked != tuple(range(len(names))):
            raise ValueError(
                f"the model was fitted with {spelled('bands', self.picked)}: give that again, "
                "or the bands that stand for those in this image"
            )


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.npz")


def read_model(name: str) -> Model:
    """One that is shipped, by its name, or a file."""
    if name in SHIPPED_MODELS:
        return _shipped(name)
    path = Path(name)
    if not path.exists():
        raise FileNotFoundError(
            f"there is no model {printable(name)}: give {MODEL_NAMES}, or the path of a file "
            f"that {train_call()} wrote"
        )
    with reading(path):
        if not path.is_file():
            raise UnreadableError(f"a model is one file: give the .npz that {train_call()} wrote")
        with path.open("rb") as file:
            return _decode_model(file.read(_LARGEST_FILE))


@cache
def _shipped(name: str) -> Model:
    return read_model(str(shipped_path(name)))


def train_call() -> str:
    return by_front_end(command="bmsseg train", python="bmsseg.train")


def _no_model() -> UnreadableError:
    return UnreadableError(
        f"it is no bmsseg model: make one with {train_call()}, or use the model 'nuclei'"
    )


@lru_cache(maxsize=4)
def _decode_model(content: bytes) -> Model:
    if not content.startswith(b"PK"):
        raise _no_model()
    try:
        return _decoded(content)
    except UnreadableError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json each have their own
        raise UnreadableError("the model is damaged: copy it again, or train it anew") from error


def _decoded(content: bytes) -> Model:
    with ZipFile(BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    with np.load(BytesIO(content), allow_pickle=False) as stored:
        ours = size <= _LARGEST_FILE and any(name.endswith(".kernel") for name in stored)
        header = json.loads(stored["header"].tobytes()) if ours and "header" in stored else {}
        if header.get("format") != _FORMAT:
            raise _no_model()
        if header["version"] > _VERSION:
            raise UnreadableError(
                f"the model has format version {header['version']}, and this bmsseg reads up to "
                f"{_VERSION}: upgrade bmsseg"
            )
        header, weights = header | {1: _OF_FORMAT_1, 2: _OF_FORMAT_2}.get(header["version"], {}), {}
        if not all(width > 0 and width % 16 == 0 for width in header["widths"]):
            raise ValueError(header)
        for name, layer in unet.layers(header["bands"], header["widths"]).items():
            # Compiled code trusts these shapes.
            shapes = (layer.size, layer.size, layer.inputs, layer.outputs), (layer.outputs,)
            kernel, bias = (
                np.array(stored[f"{name}.{part}"], np.float32, order="C")
                for part in ("kernel", "bias")
            )
            if (kernel.shape, bias.shape) != shapes or not np.isfinite(kernel + bias).all():
                raise ValueError(name)
            weights[name] = kernel, bias
    model = Model(
        weights,
        diameter=float(header["diameter"]),
        zoom=None if header["zoom"] is None else float(header["zoom"]),
        data=str(header["data"]),
        classifier=Classifier.from_stored(header["judge"]),
        bandwidth=float(header["bandwidth"]),
        scaling=header["scaling"],
        grey=bool(header["grey"]),
        follows=bool(header["follows"]),
        any_stains=bool(header["any_stains"]),
        picked=tuple(b if isinstance(b, str) else int(b) for b in header.get("picked", ())),
        digest=sha256(content).hexdigest()[:16],
    )
    sound = (
        1 <= model.diameter <= 1e3,
        model.scaling == "cells" if model.zoom is None else 1e-3 <= model.zoom <= 1e2,
        model.bands >= 1,
        model.scaling in get_args(_Scaling),
        len(model.classifier.weights) in (0, N_FEATURES)
        and np.isfinite(model.classifier.weights).all(),
        0 < model.classifier.threshold < 1 and 0 <= model.classifier.reach <= 2,
        0.1 <= model.bandwidth <= 2,
    )
    if not all(sound):
        raise ValueError(header)
    return model


def write_model(path: Path, model: Model) -> None:
    header = {"format": _FORMAT, "version": _VERSION, "bands": model.bands}
    header |= {"diameter": model.diameter, "zoom": model.zoom, "data": model.data}
    header |= {"picked": model.picked, "widths": model.widths, "scaling": model.scaling}
    header |= {"grey": model.grey, "bandwidth": model.bandwidth, "judge": model.classifier.stored()}
    header |= {"follows": model.follows, "any_stains": model.any_stains}
    arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for name, (kernel, bias) in model.weights.items():
        arrays |= {f"{name}.kernel": kernel.astype(np.float16), f"{name}.bias": bias}
    with path.open("wb") as file:  # given the path, NumPy would add a suffix
        np.savez(file, allow_pickle=False, **arrays)

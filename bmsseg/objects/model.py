"""A fitted network, and its file: arrays in NumPy's .npz, with a JSON header."""

import json
from functools import lru_cache
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

import numpy as np

from bmsseg.base.errors import UnreadableError
from bmsseg.inputs.frame import Layout
from bmsseg.io.messages import printable, reading
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.networks.layers import Weights
from bmsseg.objects import unet
from bmsseg.options import MODEL_NAMES, SHIPPED_MODELS

FORMAT, VERSION = "bmsseg model", 1
LARGEST_FILE = 2**26  # bytes, packed or not; a model has under a million
_REMEDY = "make one with bmsseg train, or use the model 'nuclei'"


class Model(NamedTuple):
    weights: Weights
    diameter: float  # of a typical object, as the network sees it
    zoom: float  # by which images are enlarged for it, where their objects' diameter is not given
    data: str  # what it was fitted on
    picked: tuple[int, ...] = ()  # the bands that were chosen for that, counted from 1
    digest: str = ""  # of the file that it came from

    @property
    def bands(self) -> int:
        return self.weights["stem"][0].shape[2] - 1

    def for_bands(self, bands: int) -> "Model":
        """If that is another number, the model sees their mean in each of its own."""
        if bands == self.bands:
            return self
        kernel, bias = self.weights["stem"]
        each = kernel[:, :, :-1].sum(2, keepdims=True) / bands
        stem = np.concatenate([*[each] * bands, kernel[:, :, -1:]], 2), bias
        return self._replace(weights=self.weights | {"stem": stem})

    def check_picked(self, bands: int) -> None:
        """For an image with so many bands, of which none were picked."""
        if self.picked and max(self.picked) <= bands and self.picked != tuple(range(1, bands + 1)):
            raise ValueError(
                f"the model was fitted with bands={self.picked}: give that again, "
                "or the bands that stand for those in this image"
            )

    def check_suits(self, layout: Layout) -> None:
        if layout.ndim != 2:
            raise ValueError(
                "a model takes 2-D images, and this is a volume: project it, or have its planes "
                "taken one by one, as frames, with --axes TYX (axes in read_image)"
            )
        takes = (1, 3) if self.bands == 3 else (self.bands,)
        if len(layout.bands) not in takes:
            raise ValueError(
                f"the model takes {' or '.join(map(str, takes))} bands, not {len(layout.bands)}: "
                "pick those that show the objects with bands (--bands), or train a model on such "
                "images"
            )


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.npz")


def encode_model(model: Model) -> bytes:
    header = {"format": FORMAT, "version": VERSION, "bands": model.bands}
    header |= {"diameter": model.diameter, "zoom": model.zoom, "data": model.data}
    header |= {"picked": model.picked}
    arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for name, (kernel, bias) in model.weights.items():
        arrays |= {f"{name}.kernel": kernel.astype(np.float16), f"{name}.bias": bias}
    file = BytesIO()
    np.savez(file, allow_pickle=False, **arrays)
    return file.getvalue()


@lru_cache(maxsize=4)
def decode_model(content: bytes) -> Model:
    if not content.startswith(b"PK"):
        raise UnreadableError(f"it is no bmsseg model: {_REMEDY}")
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
        ours = size <= LARGEST_FILE and any(name.endswith(".kernel") for name in stored)
        header = json.loads(stored["header"].tobytes()) if ours and "header" in stored else {}
        if header.get("format") != FORMAT:
            raise UnreadableError(f"it is no bmsseg model: {_REMEDY}")
        if header["version"] > VERSION:
            raise UnreadableError(
                f"the model has format version {header['version']}, and this bmsseg reads up to "
                f"{VERSION}: upgrade bmsseg"
            )
        weights = {}
        for name, layer in unet.layers(header["bands"]).items():
            # Compiled code trusts these shapes.
            shapes = (layer.size, layer.size, layer.inputs, layer.outputs), (layer.outputs,)
            kernel, bias = (
                np.array(stored[f"{name}.{part}"], np.float32, order="C")
                for part in ("kernel", "bias")
            )
            if (kernel.shape, bias.shape) != shapes or not np.isfinite(kernel + bias).all():
                raise ValueError(name)
            weights[name] = kernel, bias
    diameter, zoom = float(header["diameter"]), float(header["zoom"])
    if not (1 <= diameter <= 1e3 and 1e-3 <= zoom <= 1e2 and header["bands"] >= 1):
        raise ValueError(header)
    picked, digest = tuple(map(int, header.get("picked", ()))), sha256(content).hexdigest()[:16]
    return Model(weights, diameter, zoom, str(header["data"]), picked, digest)


def read_model(name: str) -> Model:
    """One that is shipped, by its name, or a file."""
    path = shipped_path(name) if name in SHIPPED_MODELS else Path(name)
    if not path.exists():
        raise FileNotFoundError(
            f"there is no model {printable(name)}: give {MODEL_NAMES}, or the path of a file "
            "that bmsseg train wrote"
        )
    with reading(path):
        if not path.is_file():
            raise UnreadableError("a model is one file: give the .npz that bmsseg train wrote")
        with path.open("rb") as file:
            return decode_model(file.read(LARGEST_FILE))


def write_model(path: Path, model: Model) -> None:
    with atomic_outputs() as stage:
        stage(path).write_bytes(encode_model(model))

"""Reading and writing models."""

from pathlib import Path

from bmsseg.base.errors import UnreadableError
from bmsseg.io.messages import printable, reading
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.networks.model import LARGEST_FILE, Model, decode_model, encode_model, shipped_path
from bmsseg.options import SHIPPED_MODEL


def read_model(name: str) -> Model:
    """The one that is shipped, by its name, or a file."""
    path = shipped_path(name) if name == SHIPPED_MODEL else Path(name)
    if not path.exists():
        raise FileNotFoundError(
            f"there is no model {printable(name)}: give '{SHIPPED_MODEL}', or the path of a file "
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

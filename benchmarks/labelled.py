"""The public sets of labelled microscopy and aerial images."""

import os
from pathlib import Path

import numpy as np

from bmsseg import Picture, read_image

ROOT = Path(os.environ.get("BMSSEG_LABELLED", Path(__file__).parents[2] / "shared" / "labelled"))


def load(name: str, split: str) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(picture.pixels, truth) for picture, truth in pictures(name, split)]


def pictures(name: str, split: str) -> list[tuple[Picture, np.ndarray]]:
    """Images with their labels, from ROOT/name/split/images and ROOT/name/split/labels."""
    folder = ROOT / name / split
    if not folder.is_dir():
        raise SystemExit(f"{folder} is missing: set BMSSEG_LABELLED to the folder of the sets")
    truths = {path.stem: path for path in (folder / "labels").iterdir()}
    return [
        (read_image(path), read_image(truths[path.stem]).pixels)
        for path in sorted((folder / "images").iterdir())
    ]

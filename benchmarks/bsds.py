"""The BSDS500 photographs and their annotators' segmentations.

Arbeláez, Maire, Fowlkes and Malik, "Contour Detection and Hierarchical Image Segmentation", 2011.
"""

import os
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.io import loadmat

PROJECT = Path(__file__).resolve().parents[1]
ROOT = Path(os.environ.get("BSDS500", PROJECT.parent / "shared" / "bsds500"))
MISSING = "BSDS500 was not found: set BSDS500 to the folder that holds images/ and groundTruth/"


def paths(split: str) -> list[Path]:
    """The photographs of a split; empty where the data set is absent."""
    return sorted((ROOT / "images" / split).glob("*.jpg"))


def photograph(path: Path) -> np.ndarray:
    return np.array(Image.open(path).convert("RGB"))


def annotations(path: Path) -> list[np.ndarray]:
    """Each annotator's label map for one photograph."""
    stored = loadmat(ROOT / "groundTruth" / path.parent.name / f"{path.stem}.mat")
    return [entry["Segmentation"].item().astype(np.int32) for entry in stored["groundTruth"].flat]


def load(split: str) -> list[tuple[np.ndarray, list[np.ndarray]]]:
    """Photographs with their annotations, or exit saying how to get them."""
    if not paths(split):
        raise SystemExit(MISSING)
    return [(photograph(path), annotations(path)) for path in paths(split)]


def photographs() -> list[np.ndarray]:
    """BSDS500 val, or the project's samples where that is absent."""
    samples = [path for path in (PROJECT / "images").iterdir() if path.suffix in (".png", ".jpg")]
    return [photograph(path) for path in paths("val") or sorted(samples)]

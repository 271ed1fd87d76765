"""What drawn clouds leave of a real scene's regions: `python -m benchmarks.clouds`."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter

import bmsseg
from benchmarks import bsds, labelled
from benchmarks.measure import print_table

SHARES = 0.01, 0.1, 0.2
_SOFTNESS, _BRIGHTNESS = 3, 4  # the σ of an edge in pixels; times the brightest ground


def clouded(scene: np.ndarray, share: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A scene of rows × columns × bands under a few clouds, and their opacity."""
    noise = np.random.default_rng(seed).normal(size=scene.shape[:2])
    field = gaussian_filter(noise, min(scene.shape[:2]) / 10)
    opacity = gaussian_filter(1.0 * (field > np.quantile(field, 1 - share)), _SOFTNESS)
    white = np.minimum(_BRIGHTNESS * scene.max((0, 1)).astype(float), 65535)
    return np.rint(scene + opacity[..., None] * (white - scene)).astype(np.uint16), opacity


def kept_share(plain: np.ndarray, cloudy: np.ndarray, opacity: np.ndarray) -> float:
    """Of the regions on the clear land, from the labels without and with the clouds."""
    return len(np.unique(cloudy[opacity < 1e-3])) / len(np.unique(plain[opacity < 1e-3]))


def scenes() -> Iterator[tuple[str, list[np.ndarray]]]:
    yield "`satellite.tif`", [bmsseg.read_image(bsds.PROJECT / "images" / "satellite.tif").pixels]
    yield "`crops`", [bmsseg.read_image(labelled.ROOT / "crops" / "image.tif").pixels]
    aerial = [image[::2, ::2, :3] / 255 for image, _ in labelled.load("fields", "val")]
    yield "`fields`, val", [np.rint(200 + 3000 * each**2.2).astype(np.uint16) for each in aerial]


def _row(name: str, images: list[np.ndarray]) -> list[str]:
    kept: dict[float, list[float]] = {share: [] for share in SHARES}
    for scene in images:
        plain = bmsseg.segment(scene, channel_axis=2).labels
        for share in SHARES:
            for seed in range(1, 6):
                image, opacity = clouded(scene, share, seed)
                labels = bmsseg.segment(image, channel_axis=2).labels
                kept[share].append(kept_share(plain, labels, opacity))
    return [name, *(f"{np.median(each):.2f} ({min(each):.2f})" for each in kept.values())]


if __name__ == "__main__":
    header = ["Median (lowest)", *(f"Clouds on {share:.0%}" for share in SHARES)]
    print_table(header, (_row(*scene) for scene in scenes()))

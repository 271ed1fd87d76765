"""Results to pickle with a release: `python -m tests.released.results FOLDER` stores them."""

import lzma
import pickle
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import bmsseg

FILE = "segmentations.pickle.xz"
IMAGES = Path(__file__).parents[2] / "images"


def answers(seg):
    """All that a segmentation tells, as arrays and plain values."""
    found = {name: getattr(seg, name) for name in ("labels", "n_regions", "clusters", "criterion")}
    found |= {"settings": seg.settings, "steps": seg.convergence.steps, "table": seg.table()}
    found |= {"mean": seg.mean_image(), "overlay": seg.overlay()}
    if seg.criterion != "none":
        found |= {"contours": seg.contours(), "cut": seg.cut(n_regions=2).labels}
    return found


def _rounded_model():
    """A result may hold its model, whose weights would not compress."""
    path = "rounded.npz"
    with np.load(next(Path(bmsseg.__file__).parent.rglob("nuclei.npz"))) as model:
        np.savez(
            path, **{k: (v * 12).round() / 12 if "kernel" in k else v for k, v in model.items()}
        )
    return path


def _segmentations():
    photo = bmsseg.read_image(IMAGES / "photo.png").pixels[60:140:2, 180:280:2]
    stripes = np.tile(np.arange(4200) // 1100 * 80, (40, 1)).astype(np.uint8)
    yield bmsseg.segment(photo, hs=4, n_regions=5)
    yield bmsseg.segment(photo[:12, :12], hs=3, min_size=4, exact=True)
    yield bmsseg.segment(stripes, hs=12, mask=np.tri(40, 4200, 4000, bool), criterion="contrast")
    yield bmsseg.segment(photo[:16, :16].T, hs=3, hr=0.2, channel_axis=None, spacing=(2, 1, 1))
    if hasattr(bmsseg, "train"):  # from 0.5.0 on
        markers = np.zeros(photo.shape[:2], int)
        markers[2, 2], markers[20, 25], markers[20, 26] = 7, 3, 9
        yield bmsseg.segment(photo, hs=4, markers=markers)
        frames = np.stack([photo[:20], photo[20:]])
        film = bmsseg.Picture(pixels=frames, channel_axis=-1, time_axis=0, spacing=(2, 2), unit="m")
        yield bmsseg.segment(film, hs=4).cut(level=0.3)
        nuclei = bmsseg.read_image(IMAGES / "nuclei.png").pixels[:80, :80]
        yield bmsseg.segment(nuclei, model=_rounded_model())


if __name__ == "__main__":
    # Each is pickled before and after its use, which fills its caches.
    with TemporaryDirectory() as scratch, chdir(scratch):
        stored = [(pickle.dumps(seg), answers(seg), pickle.dumps(seg)) for seg in _segmentations()]
    Path(sys.argv[1], FILE).write_bytes(lzma.compress(pickle.dumps(stored)))

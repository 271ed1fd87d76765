"""Results to pickle with a release: `python -m tests.released.results FOLDER` stores them."""

import lzma
import pickle
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

import bmsseg

FILE = "segmentations.pickle.xz"
IMAGES = Path(__file__).parents[2] / "images"


def answers(seg):
    """All that a segmentation tells, as arrays and plain values."""
    found = {name: getattr(seg, name) for name in ("labels", "n_regions", "criterion")}
    found |= {"settings": seg.settings, "steps": seg.convergence.steps, "table": seg.table()}
    found |= {"mean": seg.mean_image(), "overlay": seg.overlay()}
    if seg.criterion != "none":
        found |= {"contours": seg.contours(), "cut": seg.cut(n_regions=2).labels}
    with suppress(ValueError):  # another program's labels have none
        found["clusters"] = seg.clusters
    if "parent" in found["table"]:
        found["tracks"] = seg.track_table()
    return found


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
        yield bmsseg.segment(nuclei, model="nuclei")
    if hasattr(bmsseg, "from_labels"):  # from 0.10.0 on
        yield from _of_later_jobs()


def _of_later_jobs():
    """A map, tracks and cells."""
    scene = bmsseg.read_image(IMAGES / "satellite.tif")
    placed = bmsseg.read_image(Path(__file__).parent / "0.5.0" / "stripes.tif")
    scene = replace(placed, pixels=scene.pixels[:48, :48], mask=np.tri(48, 48, 30, bool))
    yield bmsseg.segment(scene, hr="auto", min_size="0.2ha").cut(n_regions=6)
    film = bmsseg.read_image(IMAGES / "film.tif")
    film = replace(film, pixels=film.pixels[:4, :64, :64])
    yield bmsseg.segment(film, model="nuclei").track()
    well = bmsseg.read_image(IMAGES / "plate" / "A1.tif")
    well = replace(well, pixels=well.pixels[:128, :128])
    nuclei = bmsseg.segment(well, model="nuclei", bands="DAPI")
    yield nuclei.grow(bands="GFP")
    given = bmsseg.from_labels(3 * nuclei.labels, well)
    yield given.select(given.table()["label"] > 3).grow("2um")


if __name__ == "__main__":
    # Each is pickled before and after its use, which fills its caches.
    stored = [(pickle.dumps(seg), answers(seg), pickle.dumps(seg)) for seg in _segmentations()]
    Path(sys.argv[1], FILE).write_bytes(lzma.compress(pickle.dumps(stored)))

"""Refit the learned criterion, and replace the package's weights.

Its network learns from BSDS500 `train`, and from photographs that the deep criterion labels.
"""

import os
from functools import partial
from pathlib import Path

import cv2

import bmsseg
from benchmarks import bsds
from bmsseg.learn.descent import Loss
from bmsseg.networks import deep, photograph
from bmsseg.pipeline.segmentation import plain_result
from bmsseg.pipeline.trees import gather_sums, merge_all
from bmsseg.tree import learned
from bmsseg.tree.evidence import working_scale
from training import course, merging, outlines
from training.deep import reader

PHOTOS = Path(os.environ.get("BMSSEG_PHOTOS", bsds.PROJECT.parent / "shared" / "photos"))
STEPS = 9000
SCALES = 0.65, 0.8, 1.0, 1.25
LEVELS = 0.3, 0.42, 0.5, 0.58, 0.7  # their cuts differ as annotators do
NOISE = 0.2  # the network knows the perceptron's photographs, so its outlines there are too good
DATA = (
    f"{outlines.BSDS500}; and, model-labelled by the deep criterion, 1,000 Flickr photographs of "
    "the NIPS 2017 development set, CC BY 2.0, and the 250 images of CID22, CC BY-SA 4.0"
)


def _model_labelled(folder: Path, path: Path) -> outlines.Example:
    image = bsds.photograph(path)
    if (scale := working_scale(image.shape[:2])) > 1:
        size = [int(side / scale) // 16 * 16 for side in image.shape[1::-1]]
        image = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    # Finer leaves than the default's give truer outlines.
    result = bmsseg.segment(image, hs=5, merge=False, criterion="deep", workers=1)
    plain, read = (
        plain_result(result),
        reader(folder, photograph.shipped_weights(deep.WEIGHTS), image),
    )
    sums = gather_sums(plain.stack, plain.paint(None), result.n_regions, plain.plan, read)
    tree = merge_all(sums, plain.plan)
    return outlines.example(image, [tree.cut(None, level)[result.labels] for level in LEVELS])


def _loss(folder: Path, data: list) -> Loss:
    if not (paths := sorted(PHOTOS.rglob("*.jpg"))):
        raise SystemExit(f"{PHOTOS} has no photographs: set BMSSEG_PHOTOS to their folder")
    examples = [outlines.example(*outlines.rescaled(*pair, s)) for pair in data for s in SCALES]
    return partial(outlines.loss, examples + [_model_labelled(folder, path) for path in paths])


def main() -> None:
    folder, data = course.begin("learned", __doc__), bsds.load("train")
    loss = partial(_loss, folder, data)
    outlines.ship(
        photograph.WEIGHTS, course.fit(folder / "learned.npz", photograph.LAYERS, loss, STEPS), DATA
    )
    read = partial(
        photograph.read_photograph, weights=photograph.shipped_weights(photograph.WEIGHTS)
    )
    perceptron = merging.fit(data, lambda index, image: read, NOISE, drawings=len(data))
    course.save(learned.shipped_path("learned"), perceptron | {"data": DATA})


if __name__ == "__main__":
    main()

"""`hs="auto"` in large images: small things on a plain ground are no photograph."""

import numpy as np
import pytest
from PIL import Image

from bmsseg import segment, suggest_bandwidths
from tests.pictures import noisy, sample

SIDE = 1536
Y, X = np.ogrid[:SIDE, :SIDE]


def spots(pitch, radius):
    return np.hypot(Y % pitch - pitch // 2, X % pitch - pitch // 2) <= radius


@pytest.mark.parametrize(
    ("pitch", "ground", "spot"),
    [(48, 20, 200), (48, 230 - 50 * X / SIDE, 90), (512, 20, 200)],
    ids=["bright", "dark in uneven light", "few"],
)
def test_every_spot_is_a_region(pitch, ground, spot):
    image = noisy(np.where(truth := spots(pitch, 4), spot, ground).astype(np.uint8), 3)
    labels = segment(image, hs="auto").labels
    centres = labels[pitch // 2 :: pitch, pitch // 2 :: pitch]
    assert len(np.unique(centres)) == centres.size
    assert (np.isin(labels, centres) != truth).sum() < 0.05 * truth.sum()


def test_a_mask_hides_no_spots():
    image = noisy(np.where(spots(48, 4), 200, 20).astype(np.uint8), 3)
    mask = np.hypot(Y - 700, X - 700) < 600
    assert suggest_bandwidths(image * mask, mask=mask)[0] == suggest_bandwidths(image)[0] == 14


@pytest.mark.parametrize("name", ["photo.png", "coffee.png", "rocket.jpg", "coins.png"])
def test_a_photograph_keeps_its_large_radius(name):
    large = np.array(Image.fromarray(sample(name)).resize((SIDE, SIDE), Image.BILINEAR))
    assert suggest_bandwidths(noisy(large, 3))[0] == 24


def test_so_do_large_things_on_a_plain_ground():
    image = np.where(spots(384, 90) | spots(300, 3), 60, 240).astype(np.uint8)
    assert suggest_bandwidths(noisy(image, 3))[0] == 24

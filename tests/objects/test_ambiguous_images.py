"""A model gives the right count, or names what it has to be told. It says nothing needless."""

import io
import warnings

import numpy as np
import pytest
from PIL import Image, ImageDraw

from benchmarks import drawn
from benchmarks.drawn_stacks import stack
from bmsseg import BmssegWarning, Picture, score, segment, train, tune

VOLUME, TRUTH = stack((12, 48, 48), seed=3)
NUCLEI, LABELS = drawn.nuclei((160, 160), [20] * 12)
OTHER_STAIN = drawn.nuclei((160, 160), [40] * 5, 7)[0]


def spots(shape, depth=1):
    """Each is four pixels wide, and they lie 20 apart."""
    places = np.indices(shape, sparse=True)
    sides = (depth, 1, 1)[-len(shape) :]
    squares = sum((side * at % 20 - 8) ** 2 for side, at in zip(sides, places, strict=True))
    return 100 + 900 * np.exp(-squares / 3) + np.random.default_rng(0).normal(0, 8, shape)


@pytest.mark.parametrize("model", ["nuclei", "particles"])
@pytest.mark.parametrize("size", [{}, {"diameter": 4}])
def test_the_default_min_size_keeps_small_objects(model, size):
    found = segment(spots((100, 100)), model=model, **size)
    assert found.n_regions == 25 and found.settings["min_size"] < 20
    given = segment(spots((100, 100)), model=model, min_size=20, **size)
    assert given.n_regions == np.count_nonzero(found.table()["area"] >= 20) < 25


@pytest.mark.parametrize("size", [{}, {"diameter": 4}])
def test_small_objects_in_a_stack(size):
    how = {"channel_axis": None, "spacing": (4, 1, 1)}
    assert segment(spots((20, 60, 60), 4), model="nuclei", **how, **size).n_regions == 36


def test_specks_among_large_objects_are_still_dropped():
    image, truth = drawn.nuclei((200, 200), [22] * 12 + [4] * 30)
    found = segment(image, model="nuclei")
    assert found.settings["min_size"] == 20 and found.table()["area"].min() >= 20
    assert score(found, truth * (truth <= 12))["recall"] == 1


def test_learning_from_a_stack_needs_its_depth(tmp_path):
    how = {"model": "nuclei", "channel_axis": None}
    with pytest.raises(ValueError, match=r"spacing Z,Y,X.*axes='TYX'"):
        train([VOLUME], [TRUTH], tmp_path / "model.npz", **how)
    with pytest.raises(ValueError, match=r"spacing Z,Y,X.*axes='TYX'"):
        tune([VOLUME], [TRUTH], **how)
    with pytest.warns(BmssegWarning, match=r"left out of the search.*spacing"):
        assert "model" not in tune([VOLUME], [TRUTH], channel_axis=None)


@pytest.mark.parametrize(
    "spacing", [(1, 1000, 1), (1, 1, 40), (2000, 0.5, 0.5), (2, 500, 500), (1e300, 1e-300, 1)]
)
def test_absurd_proportions_are_refused(spacing):
    with pytest.raises(ValueError, match=r"cannot use voxels of .*spacing"):
        segment(Picture(pixels=VOLUME, spacing=spacing, unit="um"), model="nuclei")


@pytest.mark.parametrize(
    "image", [NUCLEI, np.dstack([NUCLEI] * 3), Picture(pixels=VOLUME, spacing=(2, 1, 1))]
)
def test_an_empty_mask_gets_only_our_warning(image):
    mask = np.zeros(TRUTH.shape if isinstance(image, Picture) else LABELS.shape, bool)
    with warnings.catch_warnings(record=True, action="always") as said:
        assert segment(image, model="nuclei", mask=mask).n_regions == 0
    assert [str(each.message)[:21] for each in said] == ["every pixel is masked"]


def test_a_small_mask_is_not_taken_for_an_empty_one():
    mask = np.zeros((800, 800), bool)
    mask[401:404, 401:404] = True
    with warnings.catch_warnings(action="error"):
        segment(np.tile(NUCLEI, (5, 5)), model="nuclei", mask=mask)


def test_two_fluorescent_stains_are_refused_until_one_is_picked():
    image = np.dstack([OTHER_STAIN, 0 * NUCLEI, NUCLEI])
    with pytest.raises(
        ValueError, match=r"several stains \(1 red, 2 green, 3 blue\).*the option bands"
    ):
        segment(image, model="nuclei")
    assert score(segment(image, model="nuclei", bands="blue"), LABELS)["f1"] == 1
    with pytest.warns(BmssegWarning, match="left out of the search"):
        assert tune(image, LABELS).get("model") != "nuclei"


@pytest.mark.parametrize("model", ["nuclei", "particles"])
@pytest.mark.parametrize("colour", ["red", "yellow"])
def test_a_micrograph_with_a_coloured_scale_bar_shows_no_stains(model, colour):
    grey = np.uint8(30 + 200 * (NUCLEI / NUCLEI.max()))
    picture = Image.fromarray(np.pad(grey, ((0, 20), (0, 0)), "minimum")).convert("RGB")
    ImageDraw.Draw(picture).rectangle((90, 168, 150, 173), fill=colour)
    picture.save(file := io.BytesIO(), "JPEG", quality=70)
    with warnings.catch_warnings(record=True, action="always") as said:
        found = segment(np.asarray(Image.open(file)), model=model)
    assert score(found.labels[:160], LABELS)["f1"] > 0.9
    assert not [each for each in said if "stain" in str(each.message)]


def test_an_unsure_count_of_a_grey_image_names_no_stain():
    with pytest.warns(BmssegWarning, match="unsure") as said:
        segment(
            np.dstack([drawn.nuclei((600, 600), [230] * 4)[0]] * 3), model="nuclei", diameter=22
        )
    assert "stain" not in str(said[0].message)

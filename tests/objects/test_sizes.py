"""The size of the objects needs no setting, and the result says which was taken."""

import numpy as np
import pytest
from PIL import Image

from benchmarks import drawn
from bmsseg import BmssegWarning, Picture, read_image, score, segment
from tests.commands import PROJECT, segmented


@pytest.mark.parametrize("model", ["nuclei", "particles"])
@pytest.mark.parametrize("diameter", [8, 20, 45, 100, 200, 400])
def test_the_size_is_found_and_gives_the_same_labels_again(model, diameter):
    side = max(3 * diameter, 200)
    image, truth = drawn.nuclei((side, side), [diameter] * min(side**2 // diameter**2 // 2, 60))
    found = segment(image, model=model)
    assert score(found, truth)["f1"] > 0.88
    seen = 2 * np.sqrt(np.median(np.bincount(truth.ravel())[1:]) / np.pi)  # the edge cuts some
    assert found.settings["diameter"] == pytest.approx(seen, rel=0.15)
    again = segment(image, model=model, diameter=found.settings["diameter"])
    np.testing.assert_array_equal(again.labels, found.labels)


def test_mixed_sizes():
    image, truth = drawn.nuclei((400, 400), [100, 100, 60, 60, *[30] * 8, *[14] * 15, *[8] * 15])
    assert score(segment(image, model="nuclei"), truth)["f1"] > 0.88


def test_diameter_reaches_smaller_sizes():
    image, truth = drawn.nuclei((120, 120), [5] * 60)
    assert score(segment(image, model="nuclei", diameter=5, min_size=5), truth)["f1"] > 0.88


def test_large_nuclei_in_noise_as_high_as_their_contrast():
    image, truth = drawn.in_heavy_noise()
    assert score(segment(image, model="nuclei"), truth)["f1"] >= 0.7


def test_the_size_comes_from_where_the_objects_are():
    image, truth = drawn.nuclei((400, 400), [130] * 4)
    field = np.random.default_rng(0).normal(12, 3, (9, 400, 400)).clip(0).astype(np.uint8)
    field[7] = image
    film = segment(Picture(pixels=field, time_axis=0), model="nuclei")
    strip = segment(np.hstack([*field[:7], *field[:7], *field[:7], *field]), model="nuclei")
    assert film.n_regions == strip.n_regions == truth.max()


def test_the_summary_tells_the_size_and_the_flag_overrides_it(bmsseg):
    Image.fromarray(drawn.nuclei((300, 300), [80] * 5)[0]).save("a.png")
    taken = segmented(bmsseg, "a.png --model nuclei").settings["diameter"]
    assert f"(diameter {taken:g} px)" in bmsseg("segment a.png --model nuclei").out
    assert "(diameter 60 px)" in bmsseg("segment a.png --model nuclei --diameter 60").out


def test_a_doubtful_count_is_told_once_with_its_frames():
    good, bad = drawn.nuclei((600, 600))[0], drawn.nuclei((600, 600), [230] * 4)[0]
    film = Picture(pixels=np.stack([good, bad, good, bad]), time_axis=0)
    with pytest.warns(BmssegWarning, match="unsure in frames 1, 3 .*leave out diameter") as told:
        segment(film, model="nuclei", diameter=22)
    assert len(told) == 1


@pytest.mark.filterwarnings("error::bmsseg.BmssegWarning")
def test_particles_finds_the_24_coins():
    table = segment(read_image(PROJECT / "images" / "coins.png"), model="particles").table()
    rows = np.bincount(np.digitize(table["centroid_y"], [90, 160, 230]))
    assert rows.tolist() == [6] * 4 and 900 < table["area"].min() < table["area"].max() < 3300

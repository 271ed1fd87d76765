"""`mean_image(colors=N)` and `--colors`."""

from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans

from benchmarks.filtering import palette_error
from bmsseg import Picture, segment, segment_folder
from bmsseg.render import poster
from tests.commands import opened, segmented
from tests.pictures import IMAGES, nests, quadrants, sample
from tests.rasters import HS, holes, photograph
from tests.strategies import quick

PHOTO = sample("coffee.png")


def colours_in(image):
    return np.unique(image.reshape(-1, image.shape[-1]), axis=0, return_inverse=True)


def loss(colours, areas, classes):
    return areas @ np.square(colours - poster.class_means(colours, areas, classes)[classes]).sum(1)


@quick
@given(st.integers(1, 60), st.integers(1, 12), st.integers(0, 999))
def test_each_region_gets_the_nearest_of_the_palette(n_regions, count, seed):
    rng = np.random.default_rng(seed)
    colours, areas = (
        rng.integers(0, 5, (n_regions, 2)).astype(float),
        rng.integers(1, 99, n_regions),
    )
    classes = poster.palette_classes(colours, areas, count)
    palette = [np.average(colours[classes == k], 0, areas[classes == k]) for k in set(classes)]
    distances = np.linalg.norm(colours[:, None] - palette, axis=-1)
    assert len(palette) == classes.max() + 1 <= count
    np.testing.assert_allclose(
        distances[np.arange(n_regions), classes], distances.min(1), atol=1e-9
    )


@pytest.mark.parametrize("most_fitted", [50_000, 100])
def test_the_palette_is_nearly_as_good_as_the_best_of_many_k_means(most_fitted, monkeypatch):
    monkeypatch.setattr(poster, "_MOST_FITTED", most_fitted)
    table = segment(PHOTO).table()
    colours, areas = np.stack([table[f"mean_{band}"] for band in (1, 2, 3)], 1), table["area"]
    best = KMeans(8, n_init=20, random_state=0).fit(colours, sample_weight=areas).inertia_
    assert (
        loss(colours, areas, poster.palette_classes(colours, areas, 8))
        < (1.04**2 if most_fitted > 100 else 1.3) * best
    )


@pytest.mark.parametrize("count", [3, 8])
def test_the_palette_is_chosen_in_cielab(count):
    assert palette_error(segment(PHOTO), count) < 1.04


def test_two_colours_part_leaves_from_a_table_and_not_light_from_shade():
    image = np.array([[55, 55, 52], [108, 108, 106]], np.uint8).repeat(120, 0)[None].repeat(120, 0)
    image[15:105, 25:95], image[15:105, 145:215] = (45, 80, 28), (85, 135, 52)
    leaves, table = segment(image).mean_image(colors=2)[[[60], [2]], [60, 180]]
    assert (leaves[0] == leaves[1]).all() and (leaves != table).any(1).all()


def test_whole_regions_get_the_mean_of_their_colours_pixels():
    seg = segment(PHOTO)
    palette, classes = colours_in(seg.mean_image(colors=8))
    assert len(palette) == 8 and nests(seg.labels.ravel(), classes)
    means = [PHOTO.reshape(-1, 3)[classes == k].mean(0) for k in range(8)]
    np.testing.assert_allclose(palette, means, atol=0.5)


def test_more_colours_than_regions_change_nothing():
    seg = segment(quadrants()[0], mask=np.tri(40, 52, 30, bool))
    np.testing.assert_array_equal(seg.mean_image(colors=10**9), seg.mean_image())


def test_the_frames_of_a_series_share_the_palette():
    frames = np.stack([PHOTO[:100], PHOTO[200:300], 0 * PHOTO[:100]])
    seg = segment(Picture(pixels=frames, channel_axis=-1, time_axis=0))
    assert len(colours_in(seg.mean_image(colors=5))[0]) == 5


def test_the_command_paints_the_mean_image_and_the_svg_and_nothing_else(bmsseg):
    done = segmented(bmsseg, f"'{IMAGES / 'coffee.png'}' --colors 6 --save labels,mean,svg,table")
    seg = segment(PHOTO)
    np.testing.assert_array_equal(opened(done.files["mean"]), seg.mean_image(colors=6))
    np.testing.assert_array_equal(done.labels, seg.labels)
    fills = [
        path.get("fill") for path in ElementTree.parse(done.files["svg"]).findall(".//{*}path")
    ]
    palette = colours_in(seg.mean_image(colors=6))[0]
    assert sorted(fills) == [f"#{colour.tobytes().hex()}" for colour in palette]
    assert len(done.table) == seg.n_regions


def test_in_tiles(bmsseg):
    tifffile.imwrite("a.tif", image := photograph(), tile=(128, 128))
    np.save("mask.npy", mask := holes(image.shape))
    done = segmented(bmsseg, f"a.tif --hs {HS} --mask mask.npy --tiled --colors 4")
    seg = segment(image, hs=HS, mask=mask)
    np.testing.assert_array_equal(tifffile.imread(done.files["mean"]), seg.mean_image(colors=4))
    np.testing.assert_array_equal(done.labels, seg.labels)


@pytest.mark.slow
def test_a_batch_is_redone_for_another_palette(bmsseg):
    statuses = [segment_folder(".", "out", save="mean", colors=n)[0].status for n in (3, 3, 2)]
    assert statuses == ["done", "skipped", "done"]
    assert len(colours_in(opened("out/photo.mean.png"))[0]) == 2


@pytest.mark.parametrize(
    "flags", ["--colors 0", "--colors 2.5", "--colors red", "--colors 4 --save labels"]
)
def test_bad_values_get_one_line(bmsseg, flags):
    done = bmsseg(f"segment photo.png {flags}")
    assert done.status and len(done.err) == 1 and "--colors" in done.err[0]
    with pytest.raises(ValueError, match="colors must be a whole number, 1 or more"):
        segment(quadrants()[0]).mean_image(colors=0)

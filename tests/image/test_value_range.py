"""The value range: bright things, ways of storing values, radar, and giving it again."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import skimage
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score

from benchmarks.clouds import clouded, kept_share
from bmsseg import BmssegWarning, Picture, from_labels, segment, segment_tiled, smooth
from tests.commands import opened, segmented
from tests.pictures import sample
from tests.rasters import UTM_TAGS, save_geotiff
from tests.strategies import quick

pytestmark = pytest.mark.filterwarnings("error::bmsseg.BmssegWarning", "error::RuntimeWarning")
SCENE = sample("satellite.tif")
FOUR = np.dstack([SCENE, 3000 - SCENE[..., 0] // 2 + SCENE[..., 1]])
Y, X = np.indices(SCENE.shape[:2])


def on_a_map(pixels, **fields):
    axis = -1 if pixels.ndim == 3 else None
    return Picture(pixels=pixels, channel_axis=axis, geotags=tuple(UTM_TAGS), **fields)


def count(labels, where):
    return len(np.unique(labels[where]))


def assert_same_regions(first, second):
    """But for the last bit of a float, which may move a few pixels."""
    assert adjusted_rand_score(first.labels.ravel(), second.labels.ravel()) > 0.98


def assert_finds(labels, truth):
    found = [np.bincount(labels[truth == part]) for part in np.unique(truth)]
    assert min(each.max() / each.sum() for each in found) > 0.9
    assert len({each.argmax() for each in found}) == len(found)


@pytest.mark.parametrize("form", [np.asarray, on_a_map])
@pytest.mark.parametrize("bands", [slice(1), slice(3), slice(4)])
@pytest.mark.parametrize(("share", "least"), [(0.01, 0.9), (0.1, 0.8), (0.2, 0.7)])
def test_clouds_leave_the_land_its_regions_and_are_regions_too(share, least, bands, form):
    image, opacity = clouded(FOUR[..., bands], share)
    plain, cloudy = (segment(form(each)).labels for each in (FOUR[..., bands], image))
    assert least <= kept_share(plain, cloudy, opacity) < 1.3
    assert not np.isin(cloudy[opacity > 0.9], cloudy[opacity < 1e-3]).any()
    assert count(cloudy, opacity > 0.9) <= 2 * ndimage.label(opacity > 0.9)[1]


def test_pictures_show_the_land_under_clouds(bmsseg):
    image, opacity = clouded(SCENE, 0.2)
    lights = []
    for name, pixels in {"plain.tif": SCENE, "cloudy.tif": image}.items():
        done = segmented(bmsseg, f"{save_geotiff(name, pixels)} --save overlay,preview")
        given = from_labels(np.ones(Y.shape, int), name).overlay()
        pictures = tifffile.imread(done.files["overlay"]), opened(done.files["preview"]), given
        lights.append([picture[opacity < 1e-3].mean() for picture in pictures])
    np.testing.assert_allclose(*lights, rtol=0.2)


@pytest.mark.parametrize(
    ("where", "value"),
    [(np.s_[50:53, 50:53], 9000), (np.s_[:60, :60], -9999), (np.s_[:, :200], -3e38), (Y > 190, 0)],
    ids=["roof", "corner", "mostly fill", "zeros"],
)
def test_a_roof_or_undeclared_fill_changes_little(where, value):
    image, rest = SCENE + np.float32(7000 * (value == 0)), np.ones(Y.shape, bool)
    image[where], rest[where] = value, False
    expected = count(segment(SCENE, mask=rest).labels, rest)
    assert count(segment(image).labels, rest) == pytest.approx(expected, rel=0.15)


def test_undeclared_nodata_in_one_band():
    image = SCENE.astype(np.int16)
    image[:30, :, 1] = -9999
    expected = count(segment(SCENE).labels, Y > 30)
    assert count(segment(image).labels, Y > 30) == pytest.approx(expected, rel=0.15)


def test_undeclared_nodata_beside_steps_without_noise():
    steps = 1 + Y // 100 * 3 + X // 100
    steps[:40, :40] = 0
    assert_finds(segment(np.where(steps, 100.0 * steps, -9999)).labels, steps)


def test_a_band_of_flags_changes_little():
    flags = np.where(np.hypot(Y - 40, X - 40) < 15, 55052, 21824).astype(np.uint16)
    found = segment(np.dstack([SCENE, flags])).n_regions
    assert found == pytest.approx(segment(SCENE).n_regions, rel=0.1)


@pytest.mark.parametrize("form", [np.asarray, on_a_map])
@pytest.mark.parametrize("swell", [0, 3], ids=["calm", "waves"])
@pytest.mark.parametrize("times", [2, 12])
def test_land_in_a_wide_sea(times, swell, form):
    rng, land = np.random.default_rng(0), SCENE[:150, :150]
    waves = ndimage.gaussian_filter(rng.normal(size=(150, 150 * times)), swell)
    sea = np.array([150, 300, 350]) + 8 * (waves / waves.std())[..., None] + rng.normal(0, 2, 3)
    labels = segment(form(np.hstack([land, sea.astype(np.uint16)]))).labels
    assert count(labels, np.s_[:, 155:]) == 1
    assert count(labels, np.s_[:, :150]) == pytest.approx(segment(land).n_regions, rel=0.3)


def test_a_margin_that_compression_has_blurred_does_not_dim_a_map():
    land = SCENE[..., 0] + 8000
    margin = 4 * np.random.default_rng(0).integers(2, size=(300, 700), dtype=np.uint16)
    labels = segment(on_a_map(np.hstack([land, margin]))).labels
    assert labels.max() == pytest.approx(segment(land).n_regions, rel=0.15)


GROUNDS = {
    "photons": lambda light, rng: rng.poisson(100 + light + np.linspace(0, 40, len(light))),
    "few photons": lambda light, rng: rng.poisson(0.3 + light / 10),
    "black": lambda light, rng: rng.poisson(light),
    "coarse grain": lambda light, rng: (
        300 + light + 80 * ndimage.gaussian_filter(rng.normal(size=light.shape), 2)
    ),
}


@pytest.mark.parametrize("side", [200, 1500], ids=["few", "very few"])
@pytest.mark.parametrize("ground", GROUNDS)
def test_bright_cells_on_a_dark_ground(ground, side):
    y, x = np.indices((side, side))
    cells = [(40, 40, 2000), (150, 60, 3000), (100, 160, 1500)]
    light = sum(height * (np.hypot(y - v, x - u) < 10) for v, u, height in cells)
    image = GROUNDS[ground](ndimage.gaussian_filter(1.0 * light, 1.5), np.random.default_rng(0))
    areas = np.sort(segment(image.astype(np.uint16)).table()["area"])
    np.testing.assert_allclose(areas[:-1], [305] * 3, rtol=0.2)


def test_tiles_equal_the_whole():
    image = clouded(np.tile(SCENE, (4, 4, 1)), 0.1)[0]
    np.testing.assert_array_equal(segment_tiled(image).compute(), segment(image).labels)


def test_the_filter_gives_far_values_back():
    image = SCENE.astype(np.float32)
    image[:40, :40], image[-40:, -40:] = -9999, 50_000
    filtered = smooth(image)
    np.testing.assert_allclose(filtered[[5, -5], [5, -5], 0], [-9999, 50_000], rtol=1e-4)


STORED = {
    "floats": lambda v: on_a_map((v / 1e4).astype(np.float32)),
    "per cent": lambda v: on_a_map(v / 100),
    "Sentinel-2": lambda v: on_a_map(v + 1000, scale=(1e-4,) * 4, offset=(-0.1,) * 4),
    "upper half": lambda v: on_a_map(v * 5 + 35000),
    "signed": lambda v: v.astype(np.int16) - 2000,
}


@pytest.mark.parametrize("bands", [[1], [1, 2, 3], None])
@pytest.mark.parametrize("form", [*STORED, "array"])
def test_the_way_of_storing_reflectance_changes_nothing(form, bands):
    image = STORED[form](FOUR) if form in STORED else FOUR / 1e4
    assert_same_regions(segment(image, bands=bands), segment(FOUR, bands=bands))


@pytest.mark.parametrize("bands", [slice(1), slice(3)])
def test_few_bands_of_floats_on_a_map_are_measurements(bands):
    assert_same_regions(segment(on_a_map(SCENE[..., bands] / 1e4)), segment(SCENE[..., bands]))


@pytest.mark.parametrize("scene", [SCENE, SCENE[..., 0]], ids=["three", "one"])
def test_dim_bands_in_an_array_may_be_either(scene):
    with pytest.warns(BmssegWarning, match="taken for a picture.*value_range='data'"):
        assert segment(scene / 1e4).settings["value_range"] == [0, 1]
    assert_same_regions(segment(scene / 1e4, value_range="data"), segment(scene))


@pytest.mark.parametrize("name", ["astronaut", "camera", "coins", "hubble_deep_field", "rocket"])
def test_floats_from_scikit_image_are_photographs(name):
    photo = skimage.img_as_float(getattr(skimage.data, name)())
    axis = -1 if photo.ndim == 3 else None
    for image in photo, skimage.transform.rescale(photo, 0.6, 3, clip=False, channel_axis=axis):
        settings = segment(image).settings
        assert (settings["value_range"], settings["color_space"]) == ([0, 1], "lab")


@pytest.mark.parametrize(
    "image",
    [
        sample("photo.png")[:80, :80] / 255,
        sample("coins.png")[:80, :80] / 255,
        sample("photo.png")[:80, :80].astype(np.int32),
        sample("photo.png")[:80, :80] * np.uint16(257),
        FOUR[:80, :80] / 1e4,
        SCENE[:80, :80],
    ],
    ids=["RGB", "grey", "int32", "widened", "reflectance", "12 bits"],
)
@pytest.mark.parametrize("value", [1.01, 300, 65535])
def test_one_pixel_decides_nothing(image, value):
    altered = image.copy()
    altered[40, 40] = value
    before, after = (segment(each).settings for each in (image, altered))
    assert after["color_space"] == before["color_space"]
    np.testing.assert_allclose(after["value_range"], before["value_range"], rtol=0.02)


def test_a_16_bit_photograph_has_its_types_range_and_a_narrow_band_its_own():
    noise = np.random.default_rng(0).integers(200, size=(512, 512, 3), dtype=np.uint16)
    assert segment(sample("photo.png") * np.uint16(256) + noise).settings["color_space"] == "lab"
    assert_same_regions(segment(SCENE[..., 0] + 40_000), segment(SCENE[..., 0]))


COAST = np.where(X < 100, 0, np.where(Y < 150, 1, 2))


def radar(looks, bands=1):
    power = 10 ** (np.array([-22, -13, -5])[COAST, None] / 10) / (1 + np.arange(bands))
    return power * np.random.default_rng(0).gamma(looks, 1 / looks, power.shape)


@pytest.mark.parametrize(
    "image",
    [
        radar(5),
        radar(4.4, 2).astype(np.float32),
        radar(20),
        (500 * np.sqrt(radar(5))).astype(np.uint16),
        on_a_map(radar(200), band_names=("Gamma0_VH",)),
        np.where(Y[..., None] + X[..., None] < 20, 0, radar(5)),
    ],
    ids=["power", "two bands", "many looks", "amplitude", "by its name", "with fill"],
)
def test_radar_is_compared_in_decibels(image):
    seg = segment(image)
    assert seg.settings["color_space"] == "decibels"
    assert_finds(seg.labels, COAST)
    lights = [np.median(seg.overlay()[part == COAST][:, 1]) for part in range(3)]
    assert (np.diff(lights) > 20).all()
    again = segment(image, value_range=seg.settings["value_range"])
    np.testing.assert_array_equal(again.labels, seg.labels)


def test_the_filter_keeps_radar_in_its_own_unit():
    filtered = smooth(radar(20))[..., 0]
    levels = [10 * np.log10(np.median(filtered[part == COAST])) for part in range(3)]
    np.testing.assert_allclose(levels, [-22, -13, -5], atol=0.5)


@pytest.mark.parametrize("photons", [3, 30, 300])
def test_the_noise_of_photons_is_no_speckle(photons):
    image = np.random.default_rng(0).poisson(photons * np.array([1, 4, 12])[COAST]) * 20.0
    assert segment(image).settings["color_space"] == "bands"


@quick
@given(
    st.integers(0, 999),
    st.sampled_from([1, 2, 3, 5]),
    st.sampled_from(["u1", "u2", "i2", "f4", "f8", "?"]),
    st.sampled_from([1e-9, 1, 255, 4000, 65535]),
    st.sampled_from([{}, {"geotags": tuple(UTM_TAGS)}, {"scale": -0.3, "offset": 7.0}]),
    st.sampled_from([None, "data"]),
)
def test_the_reported_range_gives_the_same_again(seed, bands, dtype, top, said, asked):
    rng = np.random.default_rng(seed)
    levels = rng.choice([0, 0.3, 1], (4, 4, bands)).repeat(7, 0).repeat(7, 1)
    values = top * (levels + rng.normal(0, rng.choice([0, 0.02]), levels.shape)).clip(0, 1)
    said = {name: v if name == "geotags" else (v,) * bands for name, v in said.items()}
    image = Picture(
        pixels=(values % 2**16).astype(int if dtype[0] in "ui" else dtype).astype(dtype),
        channel_axis=-1,
        **said,
    )
    with warnings.catch_warnings(action="ignore", category=BmssegWarning):
        first = segment(image, value_range=asked)
        again = segment(image, value_range=json.loads(json.dumps(first.settings["value_range"])))
    assert again.settings == first.settings
    np.testing.assert_array_equal(again.labels, first.labels)


def scaled(raster):
    raster.scales, raster.offsets = [1e-4] * raster.count, [-0.1] * raster.count


@pytest.mark.parametrize(
    "pixels", [FOUR + 1000, SCENE[..., :2] + 1000, SCENE[..., 0]], ids=["four", "two", "one"]
)
def test_the_commands_take_the_range_back(bmsseg, pixels):
    save_geotiff("a.tif", pixels, describe=scaled)
    first = segmented(bmsseg, "a.tif --save labels")
    printed = re.search(r"\(values (\S+)\)", bmsseg("segment a.tif --save labels").out)[1]
    listed = json.dumps(first.settings["value_range"])
    Path("listed.toml").write_text(f"value_range = {listed}")
    Path("printed.toml").write_text(f"value_range = '{printed}'")
    for flags in (
        f"--value-range {printed}",
        f"--value-range '{listed}'",
        "--settings listed.toml",
        "--settings printed.toml",
    ):
        again = segmented(bmsseg, f"a.tif --save labels {flags}")
        assert again.settings == first.settings
        np.testing.assert_array_equal(again.labels, first.labels)


def test_a_range_is_in_the_units_of_the_table(bmsseg):
    save_geotiff("a.tif", FOUR + 1000, describe=scaled)
    labels = segmented(bmsseg, "a.tif --value-range 0,0.4 --save labels").labels
    np.testing.assert_array_equal(labels, segment(FOUR, value_range=(0, 4000)).labels)


@pytest.mark.parametrize(
    "text",
    ["5..1", "1..2..3", "0..9,4", "0..9,0..9", "[[0,0],[9]]", "[[0,1],[0,1],[0,1]]", "[" * 9999],
)
def test_a_bad_range_gets_one_line(bmsseg, text):
    done = bmsseg("segment photo.png --value-range", text)
    assert done.status and len(done.err) == 1 and "--value-range" in done.err[0]

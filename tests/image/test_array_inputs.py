"""Arrays as users bring them."""

import numpy as np
import pytest
from PIL import Image
from skimage.color import rgb2lab

import bmsseg
from bmsseg.colour import lab
from tests.pictures import assert_well_formed, halves, quadrants, sample

pytestmark = pytest.mark.filterwarnings("error::bmsseg.BmssegWarning", "error::RuntimeWarning")
PHOTO = sample("photo.png")[30:130, 150:270].copy()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


SAME_PICTURE = {
    "uint16": lambda p: p.astype(np.uint16) * 257,
    "float64 to 1": lambda p: p / 255,
    "float32 to 1": lambda p: (p / 255).astype(np.float32),
    "float to 255": lambda p: p.astype(np.float32),
    "float16": lambda p: p.astype(np.float16),
    "int64": lambda p: p.astype(np.int64),
    "big-endian": lambda p: (p.astype(np.uint16) * 257).astype(">u2"),
    "Fortran": np.asfortranarray,
    "negative strides": lambda p: p[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "PIL": Image.fromarray,
    "lists": lambda p: p.tolist(),
    "opaque RGBA": lambda p: np.dstack([p, np.full(p.shape[:2], 255, np.uint8)]),
}


@pytest.mark.parametrize("form", SAME_PICTURE)
def test_one_picture_in_any_form_gives_the_same_labels(form):
    image = SAME_PICTURE[form](PHOTO)
    before = np.array(image)
    result, expected = bmsseg.segment(image), bmsseg.segment(PHOTO)
    np.testing.assert_array_equal(result.labels, expected.labels)
    np.testing.assert_array_equal(result.cut(n_regions=6).labels, expected.cut(n_regions=6).labels)
    np.testing.assert_array_equal(result.overlay(), expected.overlay())
    for output in (result.mean_image(), result.filtered()):
        assert (output.shape, output.dtype.name) == (before.shape, before.dtype.name)
    np.testing.assert_array_equal(np.array(image), before)


@pytest.mark.parametrize("criterion", ["learned", "contrast"])
@pytest.mark.parametrize("bands", [1, 3])
def test_grey_is_grey_in_any_shape(bands, criterion):
    grey = PHOTO[..., 1]
    results = [bmsseg.segment(g, criterion=criterion) for g in (grey, np.dstack([grey] * bands))]
    np.testing.assert_array_equal(*(result.labels for result in results))
    np.testing.assert_array_equal(*(result.cut(n_regions=7).labels for result in results))


def test_lab_agrees_with_scikit_image():
    colours = np.random.default_rng(0).integers(256, size=(5001, 3), dtype=np.uint8)
    ours = lab.to_lab(colours, lab.linear_table(255), np.ones(3)).T
    np.testing.assert_allclose(ours * 100, rgb2lab(colours), atol=0.03)
    np.testing.assert_allclose(lab.to_srgb(ours.astype(float)) * 255, colours, atol=0.05)


@pytest.mark.parametrize(
    "image",
    [
        halves(100, 3000, np.uint16),
        halves(100, 3000, np.int64),
        halves(-1000, 400, np.int16),
        halves(-3e-7, 2e-7, np.float32),
        halves(0, 2**63, np.uint64),
        halves(False, True, bool),
    ],
    ids=lambda image: image.dtype.name,
)
def test_two_halves_are_two_regions_in_any_range(image):
    result = bmsseg.segment(image)
    np.testing.assert_array_equal(result.labels, halves(1, 2, int))
    np.testing.assert_array_equal(result.mean_image(), image)


def test_the_range_does_not_stretch_the_noise_around_small_spots():
    image = np.random.default_rng(0).normal(300, 12, (200, 200))
    for y, x in [(30, 40), (100, 150), (170, 60)]:
        image[y : y + 6, x : x + 6] += 2500
    image[5, 5] = 65535  # a hot pixel
    result = bmsseg.segment(image.astype(np.uint16))
    assert sorted(result.table()["area"]) == [36, 36, 36, 200 * 200 - 108]


def test_an_edge_in_the_last_of_eight_bands_counts():
    image = np.full((32, 40, 8), 90, np.uint8)
    image[:, 20:, 7] = 220
    assert bmsseg.segment(image).n_regions == 2
    assert bmsseg.segment(image, bands=[1, 2, 3]).n_regions == 1
    assert bmsseg.segment(image, bands=[8]).mean_image().shape == image.shape
    with pytest.warns(bmsseg.BmssegWarning, match="span only"):
        assert bmsseg.segment(image, hr=[0.1] * 7 + [0.9]).n_regions == 1


def test_hr_means_the_same_for_any_number_of_bands():
    grey = PHOTO[..., 1:2]
    counts = [bmsseg.segment(grey.repeat(n, 2), color_space="bands").n_regions for n in (1, 5, 20)]
    assert counts[1:] == pytest.approx([counts[0]] * 2, rel=0.1)


def test_too_narrow_a_span_of_values_is_reported():
    image = halves(100, 104, np.uint8)
    with pytest.warns(bmsseg.BmssegWarning, match="value_range"):
        assert bmsseg.segment(image).n_regions == 1
    assert bmsseg.segment(image, value_range="data").n_regions == 2
    assert bmsseg.segment(image, value_range=(90, 110)).settings["value_range"] == [90, 110]


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("way", ["mask", "nan", "infinity", "masked array", "alpha"])
def test_masked_pixels_get_label_zero_and_change_nothing(way, exact):
    photo = PHOTO[:50, :60] / 255
    mask = np.hypot(*np.mgrid[-20:30, -30:30]) > 12
    junk = {"nan": np.nan, "infinity": np.inf}.get(way, 0.77 if way == "alpha" else -5e30)
    image = np.where(mask[..., None], photo, junk)
    if way == "masked array":
        image = np.ma.masked_less(image, 0)
    elif way == "alpha":
        image = np.dstack([image, mask])
    result = bmsseg.segment(image, mask=mask if way == "mask" else None, exact=exact)
    expected = bmsseg.segment(photo, mask=mask, exact=exact)
    assert_well_formed(result, mask)
    np.testing.assert_array_equal(result.labels, expected.labels)
    np.testing.assert_array_equal(result.tree.levels, expected.tree.levels)
    for output in ("mean_image", "filtered", "overlay"):
        np.testing.assert_array_equal(
            getattr(result, output)()[..., :3], getattr(expected, output)()
        )


@pytest.mark.parametrize(
    "options", [{}, {"exact": True}, {"criterion": "contrast", "max_size": 50}]
)
def test_with_everything_masked_every_output_is_empty(options):
    with pytest.warns(bmsseg.BmssegWarning, match="every pixel is masked"):
        result = bmsseg.segment(PHOTO, mask=np.zeros(PHOTO.shape[:2], bool), **options)
    assert result.n_regions == len(result.table()["area"]) == len(result.tree.parents) == 0
    outputs = result.mean_image(), result.filtered(), result.overlay(), result.contours()
    assert not any(part.any() for part in (result.clusters, result.cut(level=1).labels, *outputs))


def test_an_island_under_min_size_keeps_its_label():
    mask = np.zeros((30, 30), bool)
    mask[2, 2] = True
    assert bmsseg.segment(PHOTO[:30, :30], mask=mask).n_regions == 1
    mask[10:] = True
    np.testing.assert_array_equal(
        bmsseg.segment(mask * np.uint8(9), mask=mask).table()["area"], [1, 600]
    )


@pytest.mark.parametrize(
    "options", [{}, {"exact": True}, {"hs": 1e12}, {"hs": 1e-12}, {"adaptive": True}]
)
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1, 3), (33, 21), (3, 4, 5, 3)])
def test_a_uniform_image_is_one_region(shape, options):
    axis = {"channel_axis": 3} if len(shape) == 4 else {}
    result = bmsseg.segment(np.full(shape, 77, np.uint8), **options | axis)
    assert result.n_regions == result.cut(level=0.5).n_regions == 1
    assert (result.mean_image() == 77).all()
    assert (result.filtered() == 77).all()


@pytest.mark.parametrize("pack", [list, np.stack])
def test_several_photographs_are_no_silent_volume(pack):
    with pytest.warns(bmsseg.BmssegWarning, match="one volume of 5 planes.*one by one"):
        bmsseg.segment(pack([np.zeros((20, 30, 3), np.uint8)] * 5))


def test_bands_first_needs_channel_axis():
    image, truth = quadrants()
    planar = np.moveaxis(image, -1, 0)
    with pytest.raises(ValueError, match="channel_axis=0"):
        bmsseg.segment(planar)
    with pytest.warns(bmsseg.BmssegWarning, match="channel_axis"):  # it may well be a spectral cube
        bmsseg.segment(np.zeros((20, 20, 30)))
    result = bmsseg.segment(planar, channel_axis=0)
    np.testing.assert_array_equal(result.labels, truth)
    assert result.mean_image().shape == result.filtered().shape == planar.shape


def test_an_hr_in_grey_levels_is_translated():
    with pytest.warns(bmsseg.BmssegWarning) as caught:
        bmsseg.segment(PHOTO, hr=15)
    assert "hr=0.0588" in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((name, value) for name in ("hs", "hr") for value in (0, -1, np.nan, np.inf, "8", None)),
        ("hr", [0.1, 0.1]),
        ("kernel", "box"),
        ("min_size", 2.5),
        ("max_size", 21),
        ("n_regions", 0),
        ("level", 1.5),
        ("mask", np.ones((3, 3))),
        ("weights", np.zeros(PHOTO.shape[:2])),
        ("scales", np.full(PHOTO.shape[:2], np.nan)),
        ("scales", np.full(PHOTO.shape[:2], 1e9)),
        ("spacing", (1, 1, 1)),
        ("bands", [4]),
        ("channel_axis", 5),
        ("value_range", (3, 1)),
        ("workers", 0),
        ("image", np.empty((0, 5))),
        ("image", np.ones((5, 5), complex)),
        ("image", np.ones(9)),
        ("image", b"photo.png"),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        bmsseg.segment(**{"image": PHOTO, name: value})


@np.errstate(all="ignore")
@pytest.mark.parametrize("exact", [False, True])
def test_extreme_values_weights_and_scales_still_give_regions(exact):
    rng = np.random.default_rng(0)
    image = rng.choice([-1.7e308, 0, 5e-324, 1.7e308], (12, 14, 2)).repeat(3, 0).repeat(3, 1)
    weights, scales = 10 ** rng.uniform(-300, 300, (36, 42)), 10 ** rng.uniform(-3, 3, (36, 42))
    result = bmsseg.segment(image, weights=weights, scales=scales, exact=exact, max_iter=20)
    assert_well_formed(result)
    assert result.cut(n_regions=1).n_regions == 1


@pytest.mark.parametrize(("gain", "offset"), [(1.03, -0.01), (1.6, 0), (255 * 1.03, -3)])
def test_floats_that_overshoot_their_range_still_separate(gain, offset):
    count = bmsseg.segment(PHOTO / 255 * gain + offset).n_regions
    assert count == pytest.approx(bmsseg.segment(PHOTO).n_regions, rel=0.5)


def test_a_dark_picture_in_whole_floats_is_in_0_to_255():
    dark = PHOTO // 40
    assert bmsseg.segment(dark * 1.0, hr=0.005).settings["value_range"] == [0, 255]


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "i4", "f4", "?"])
@pytest.mark.parametrize("top", [1e-6, 1e-18, 1e-40, 1e-320])
def test_values_far_outside_the_range_are_held(dtype, top):
    labels = bmsseg.segment(halves(0, 100, dtype), value_range=(0, top)).labels
    np.testing.assert_array_equal(labels, halves(1, 2, int))


def test_more_bands_than_a_stack_holds():
    image = halves(0, 200, np.uint8)[:6, :, None].repeat(2100, 2)
    labels = bmsseg.segment(image, channel_axis=2).labels
    np.testing.assert_array_equal(labels, halves(1, 2, int)[:6])


def test_a_long_last_axis_is_a_doubtful_guess():
    with pytest.warns(bmsseg.BmssegWarning, match="as 64 bands.*channel_axis=None for a volume"):
        bmsseg.segment(np.zeros((30, 48, 64), np.uint8))


@pytest.mark.parametrize("mode", ["RGBA", "LA"])
def test_the_shape_of_ink_in_soft_alpha(mode, tmp_path):
    ink = Image.new(mode, halves(0, 0, int).shape[::-1])
    ink.putalpha(Image.fromarray(halves(40, 200, np.uint8)))
    ink.save(tmp_path / "ink.png")
    on_white = Image.alpha_composite(Image.new("RGBA", ink.size, "white"), ink.convert("RGBA"))
    for image in (ink, bmsseg.read_image(tmp_path / "ink.png")):
        result = bmsseg.segment(image)
        np.testing.assert_array_equal(result.labels, halves(1, 2, int))
        np.testing.assert_array_equal(
            np.atleast_3d(result.mean_image())[..., 0], np.array(on_white)[..., 0]
        )
        assert result.settings["color_space"] == "lab"

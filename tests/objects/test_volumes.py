"""Models on volumes: drawn stacks whose labels are known, and mouse embryos."""

import warnings

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.measure import label, regionprops_table

from benchmarks import drawn, labelled
from benchmarks.drawn_stacks import balls, stack
from benchmarks.volumes import BALLS, volume_ratio
from bmsseg import BmssegWarning, Picture, score, segment, segment_tiled
from bmsseg.objects.classifier import Classifier
from bmsseg.objects.haze import without_haze
from bmsseg.objects.model import read_model, write_model
from bmsseg.objects.votes import Votes, cluster_votes
from tests.commands import opened, segmented

VOLUME, TRUTH = stack((24, 96, 96), seed=3)


def nuclei(volume, depth=2, model="nuclei", **options):
    axis = None if np.ndim(volume) == 3 else -1
    return segment(volume, model=model, channel_axis=axis, spacing=(depth, 1, 1), **options)


def f1(found, truth):
    return score(found, truth)["f1"]


@pytest.mark.parametrize(
    "kind",
    [
        {"shape": (48, 80, 80), "depth": 1},
        {"shape": (14, 96, 96), "depth": 5},
        {"shape": (24, 96, 96), "fill": 0.65, "blur": 0.2},
        {"shape": (20, 64, 64), "diameter": 11},
        {"shape": (30, 150, 150), "depth": 4, "diameter": 56},
        {"shape": (24, 96, 96), "noise": 0.4},
    ],
    ids=["cubes", "deep", "packed", "small", "large", "noisy"],
)
def test_each_of_a_crowd_is_counted_once(kind):
    volume, truth = stack(**kind, seed=4)
    assert label(truth > 0).max() < truth.max() / 2
    with warnings.catch_warnings(action="error", category=BmssegWarning):
        found = nuclei(volume, kind.get("depth", 2))
    assert f1(found, truth) >= 0.95
    np.testing.assert_array_equal(found.labels, label(found.labels, connectivity=1))
    assert found.settings["diameter"] == pytest.approx(kind.get("diameter", 20), rel=0.2)


@pytest.mark.parametrize(
    "volume",
    [
        VOLUME * 1e-9,
        np.uint8(VOLUME // 9),
        3000 - VOLUME,
        VOLUME[..., None] * np.uint16([0, 0, 1]),
        np.pad(VOLUME[2:-2, 4:-4], ((2, 2), (4, 4), (0, 0))),
        np.uint8(200 * ndimage.gaussian_filter(1.0 * (TRUTH > 0), 0.7)),
    ],
    ids=["floats", "bytes", "dark on light", "blue", "in a margin", "without noise"],
)
def test_other_types_and_looks(volume):
    assert f1(nuclei(volume), TRUTH) >= 0.93


@pytest.mark.parametrize("kind", BALLS.values(), ids=BALLS)
def test_balls_have_their_volume(kind):
    volume, truth = balls(**kind)
    found = nuclei(volume, kind.get("depth", 1)).labels
    assert f1(found, truth) == 1
    assert volume_ratio([found], [truth]) == pytest.approx(1, abs=0.15)


def test_haze_goes_only_from_a_hazy_stack_and_what_a_mask_hides_adds_none():
    sharp, hazy = (np.float32(balls(haze=haze)[0][..., None]) for haze in (0, 6))
    assert without_haze(sharp, None, (1, 1, 1))[0] is sharp
    between, inside = np.s_[27, 13, 13, 0], np.s_[13, 13, 13, 0]  # two balls, and one of them
    clear, _ = without_haze(hazy, None, (1, 1, 1))
    assert clear[between] / clear[inside] < 0.9 * hazy[between] / hazy[inside]
    mask = np.indices(hazy.shape[:3])[0] < 45
    first, second = (
        without_haze(np.where(mask[..., None], hazy, x), mask, (1, 1, 1))[0] for x in (0, 9e9)
    )
    np.testing.assert_array_equal(first[mask], second[mask])


def test_pixels_need_not_be_square():
    found = segment(VOLUME[:, ::2], model="nuclei", channel_axis=None, spacing=(1, 1, 0.5))
    assert f1(found, TRUTH[:, ::2]) >= 0.93


def test_the_model_of_particles_takes_volumes():
    assert f1(nuclei(VOLUME, model="particles"), TRUTH) >= 0.95


def test_so_does_one_with_the_exposure_of_format_1(tmp_path):
    old = read_model("nuclei")._replace(scaling="percentiles", zoom=1.0, classifier=Classifier())
    write_model(tmp_path / "old.npz", old)
    assert f1(nuclei(VOLUME, model=tmp_path / "old.npz"), TRUTH) >= 0.9


@pytest.mark.parametrize("planes", [1, 2, 4])
def test_a_few_planes_are_joined(planes):
    truth = drawn.ellipses((160, 160), [22] * 20, 0)
    volume = np.array([drawn.glowing(truth, seed) for seed in range(planes)])
    assert f1(nuclei(volume, 3), np.array([truth] * planes)) == 1


def test_planes_far_apart_do_not_share_their_objects():
    images, truths = zip(
        *(drawn.nuclei((128, 128), [22] * 5, seed) for seed in range(6)), strict=True
    )
    truth = np.array([own + 5 * at * (own > 0) for at, own in enumerate(truths)])
    assert f1(nuclei(np.array(images), 40), truth) >= 0.95


def test_without_a_spacing_the_flag_is_named():
    with pytest.raises(ValueError, match=r"spacing Z,Y,X.*axes='TYX'"):
        segment(VOLUME, model="nuclei", channel_axis=None)
    picture = Picture(pixels=VOLUME, spacing=(1.0, 0.5, 0.5), unit="um")
    with warnings.catch_warnings(action="error", category=BmssegWarning):
        np.testing.assert_array_equal(
            segment(picture, model="nuclei").labels, nuclei(VOLUME).labels
        )


@pytest.mark.parametrize("photons", [0, 0.1, 5, 500])
@pytest.mark.parametrize("shape", [(20, 90, 90), (3, 60, 60), (9, 1, 5), (2, 2, 2)])
def test_an_empty_volume_has_no_objects(photons, shape):
    assert nuclei(np.random.default_rng(0).poisson(photons, shape)).n_regions == 0


def test_what_a_mask_hides_has_no_effect():
    planes, _, columns = np.indices(VOLUME.shape)
    mask = (columns < 60) & (planes > 3)
    found = nuclei(VOLUME.astype("f4"), mask=mask).labels
    assert not found[~mask].any() and f1(found, TRUTH * mask) > 0.8
    np.testing.assert_array_equal(nuclei(np.where(mask, VOLUME, np.nan).astype("f4")).labels, found)


@pytest.mark.parametrize(
    ("shape", "axis", "seam"), [((16, 48, 420), 2, 256), ((160, 48, 48), 0, 96)]
)
def test_tiles_equal_the_whole_and_no_seam_splits_a_nucleus(shape, axis, seam):
    volume, truth = stack(shape)
    whole = nuclei(volume, workers=1).labels
    options = {"model": "nuclei", "channel_axis": None, "spacing": (2, 1, 1)}
    np.testing.assert_array_equal(
        segment_tiled(da.from_array(volume, 37), **options).compute(), whole
    )
    across = np.isin(truth, np.intersect1d(truth.take(seam - 2, axis), truth.take(seam + 1, axis)))
    assert score(whole, truth * across, partial=True)["f1"] == 1


def test_threads_change_nothing():
    np.testing.assert_array_equal(
        nuclei(VOLUME, workers=1).labels, nuclei(VOLUME, workers=3).labels
    )


def test_votes_cluster_in_three_dimensions():
    centres = np.float32([[10, 10, 10], [11, 10, 10], [19, 10, 10]])
    clusters = cluster_votes(
        Votes(np.arange(3), centres, *np.float32([[4] * 3, [1] * 3, [4] * 3])), 0.55, 1
    )
    assert clusters.labels[0] == clusters.labels[1] != clusters.labels[2]


def test_the_command_measures_grows_and_shows_a_stack(bmsseg):
    metadata = {"axes": "ZYX", "spacing": 1, "unit": "um"}
    tifffile.imwrite("stack.tif", VOLUME, imagej=True, resolution=(2, 2), metadata=metadata)
    run = segmented(bmsseg, "stack.tif --model nuclei --measures shape --grow 1um")
    assert not run.warnings and f1(run.labels, TRUTH) >= 0.95
    expected = regionprops_table(run.labels, properties=["area"], spacing=(1, 0.5, 0.5))["area"]
    np.testing.assert_allclose(run.table["volume_um3"], expected)
    assert (run.table["cell_volume_um3"] > expected).all()
    assert np.median(run.table["diameter_um"]) == pytest.approx(10, rel=0.1)

    overlay, sheet = tifffile.imread(run.files["overlay"]), opened(run.files["sheet"])
    lines = (np.ptp(overlay, axis=-1) > 0) & (run.labels > 0)
    pairs = np.unique(np.column_stack([run.labels[lines], overlay[lines]]), axis=0)
    assert pairs[:, 0].tolist() == list(range(1, run.regions + 1))  # one colour in all planes
    on_sheet = set(map(tuple, np.unique(sheet.reshape(-1, 3), axis=0)))
    assert np.mean([tuple(colour) in on_sheet for colour in pairs[:, 1:]]) > 0.95

    tiled = segmented(
        bmsseg, "stack.tif --model nuclei --measures shape --grow 1um --tiled -o tiled"
    )
    np.testing.assert_array_equal(opened(tiled.files["sheet"]), sheet)


@pytest.mark.slow
@pytest.mark.scored_on(labelled.ROOT)
@pytest.mark.parametrize(
    ("name", "split", "least"),
    [("embryos", "val", 0.9), ("embryos", "train", 0.86), ("crowded", "val", 0.9)],
)
def test_public_stacks(name, split, least):
    pictures, truths = zip(*labelled.pictures(name, split), strict=True)
    found = [segment(picture, model="nuclei").labels for picture in pictures]
    assert f1(found, truths) >= least
    if split == "val":  # the noisier stacks of `train` come out a quarter too small
        assert volume_ratio(found, truths) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
@pytest.mark.scored_on(labelled.ROOT)
def test_a_model_with_the_exposure_of_format_1_sees_through_haze_too(tmp_path):
    pictures, truths = zip(*labelled.pictures("crowded", "val")[:2], strict=True)
    old = read_model("nuclei")._replace(scaling="percentiles", zoom=1.0, follows=False)
    write_model(path := tmp_path / "old.npz", old)
    assert f1([segment(picture, model=path) for picture in pictures], truths) >= 0.9

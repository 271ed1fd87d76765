"""`model="nuclei"`, on drawn nuclei whose labels are known, and on the public sets."""

import dask.array as da
import numpy as np
import pytest
from skimage.measure import label, regionprops_table

from benchmarks import drawn
from bmsseg import BmssegWarning, Picture, score, segment, segment_tiled
from bmsseg.objects.votes import Votes, cluster_votes

IMAGE, TRUTH = drawn.nuclei()
EMPTY = np.zeros_like(IMAGE)


def nuclei(image, **options):
    return segment(image, model="nuclei", **options)


def test_touching_nuclei_are_parted_on_a_background_of_0():
    assert label(TRUTH > 0).max() < TRUTH.max() - 5
    found = nuclei(IMAGE)
    assert score(found, TRUTH)["f1"] > 0.95
    assert ((found.labels > 0) == (TRUTH > 0)).mean() > 0.97
    np.testing.assert_array_equal(found.labels, label(found.labels, connectivity=1))
    assert f"{found.n_regions} objects, model='nuclei'" in repr(found)


@pytest.mark.parametrize(
    "image",
    [
        IMAGE.astype(np.uint16) * 13 + 400,
        (IMAGE.astype(np.uint16) * 257).astype(">u2"),
        IMAGE.astype(np.int16) - 300,
        IMAGE / 255,
        IMAGE.astype(np.float32) * 1e-9,
        IMAGE + 1e12,
        np.dstack([IMAGE] * 3),
    ],
    ids=lambda image: f"{image.dtype}-{image.max():g}-{image.ndim}",
)
def test_type_gain_and_offset_change_nothing(image):
    assert ((nuclei(image).labels > 0) != (nuclei(IMAGE).labels > 0)).sum() < 5


@pytest.mark.parametrize(
    "image",
    [255 - IMAGE, np.dstack([EMPTY, EMPTY, IMAGE]), np.exp(-IMAGE[..., None] / [230, 200, 480])],
    ids=["dark on light", "blue", "stained"],
)
def test_other_polarities_and_colours(image):
    assert score(nuclei(image), TRUTH)["f1"] > 0.9


@pytest.mark.parametrize("photons", [0.02, 0.5, 2, 40, 3000])
@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("slope", [0, 2, 3])
def test_an_empty_noisy_field_has_no_objects(photons, bands, slope):
    light = photons + slope * photons**0.5 * np.linspace(0, 1, 300)[:, None]
    found = nuclei(np.random.default_rng(0).poisson(light, (200, 300, bands)))
    assert found.n_regions == len(found.table()["area"]) == found.labels.max() == 0


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (33, 2), (40, 40)])
def test_a_constant_image_has_no_objects(shape):
    assert not nuclei(np.full(shape, 9.0), diameter=50).labels.any()


def test_bands_pick_the_stain():
    stack = np.dstack([IMAGE.T, 255 - IMAGE[::-1], IMAGE, IMAGE.T, EMPTY])
    np.testing.assert_array_equal(nuclei(stack, bands=[3]).labels, nuclei(IMAGE).labels)
    with pytest.raises(ValueError, match=r"1 or 3 bands, not 5.*the option bands"):
        nuclei(stack)


def test_what_a_mask_hides_has_no_effect():
    mask = np.indices(IMAGE.shape)[1] < 150
    found = nuclei(IMAGE, mask=mask).labels
    assert not found[~mask].any() and score(found, TRUTH * mask)["f1"] > 0.85
    for hidden in (255, np.nan):
        image = np.where(mask, IMAGE, hidden).astype(np.float32)
        np.testing.assert_array_equal(nuclei(image, mask=mask).labels, found)
    with pytest.warns(BmssegWarning, match="every pixel is masked"):
        assert nuclei(IMAGE, mask=EMPTY).n_regions == 0


def test_min_size_drops_small_objects():
    image, truth = drawn.nuclei(diameters=[30] * 6 + [10] * 20)
    assert score(nuclei(image, min_size=200), truth * (truth <= 6))["f1"] == 1


def test_the_table_agrees_with_scikit_image():
    found = nuclei(IMAGE)
    expected = regionprops_table(found.labels, IMAGE, ["area", "centroid", "intensity_mean"])
    for ours, theirs in zip(["area", "centroid_y", "centroid_x", "mean_1"], expected, strict=True):
        np.testing.assert_allclose(found.table()[ours], expected[theirs])


def test_the_overlay_outlines_whole_objects_and_keeps_the_background():
    found = nuclei(IMAGE)
    overlay = found.overlay().astype(int)
    line = overlay[..., 0] > overlay[..., 2] + 100
    pieces = label(~line, connectivity=1)
    ground = np.bincount(pieces.ravel()).argmax()
    assert not found.labels[pieces == ground].any() and overlay[pieces == ground].std() > 1


def test_a_time_series_counts_on():
    found = nuclei(Picture(pixels=np.stack([IMAGE, EMPTY + 12, IMAGE.T]), time_axis=0))
    assert set(found.table()["frame"]) == {0, 2}
    assert found.labels[2][found.labels[2] > 0].min() == found.labels[0].max() + 1
    assert score(found.labels[2], TRUTH.T)["f1"] > 0.95


@pytest.mark.parametrize(("options", "seam"), [({}, 1024), ({"diameter": 45}, 2048)], ids=str)
def test_tiles_equal_the_whole_and_no_seam_splits_a_nucleus(options, seam):
    sizes = [60] * 20 + ([45] * 300 if options else [22] * 580)
    image, truth = drawn.nuclei((200, 3200), sizes)
    mask = np.indices(image.shape)[0] > 3
    whole = nuclei(image, mask=mask, workers=1, **options).labels
    tiled = segment_tiled(da.from_array(image, (77, 500)), model="nuclei", mask=mask, **options)
    np.testing.assert_array_equal(tiled.compute(), whole)
    np.testing.assert_array_equal(whole, label(whole, connectivity=1))
    across = np.isin(truth, np.intersect1d(truth[:, seam - 4], truth[:, seam + 4])) & (truth > 0)
    assert score(whole, truth * across, partial=True)["f1"] == 1


def test_threads_change_nothing():
    np.testing.assert_array_equal(nuclei(IMAGE, workers=1).labels, nuclei(IMAGE, workers=3).labels)


@pytest.mark.parametrize(
    "option",
    [{"hs": 8}, {"hr": 0.2}, {"level": 0.5}, {"n_regions": 3}, {"merge": False}, {"exact": True}],
    ids=str,
)
def test_an_option_without_effect_is_refused_by_name(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} has no effect beside model"):
        nuclei(IMAGE, **option)


def test_other_refusals():
    with pytest.raises(ValueError, match="diameter needs model"):
        segment(IMAGE, diameter=20)
    with pytest.raises(ValueError, match="no merge tree"):
        nuclei(IMAGE).cut(level=0.5)


def test_each_vote_clusters_at_its_own_scale():
    """Centres 9 apart are two small objects, but one large one."""
    centres = np.float32([[10, 10], [10, 19], [200, 200], [200, 209]])
    radii = np.float32([4, 4, 40, 40])
    votes = Votes(np.arange(4), centres, radii, np.float32([1, 1, 1, 0.5]), radii)
    clusters, modes, *_ = cluster_votes(votes, 0.55, 1)
    assert clusters[0] != clusters[1] and clusters[2] == clusters[3]
    assert modes[clusters[2]] == pytest.approx([200, 203], abs=0.01)

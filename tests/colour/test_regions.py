"""What holds for every label map, within a block and across the seams."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label

import bmsseg
from benchmarks.scores import achievable_accuracy
from bmsseg.colour.plan import colour_grid
from bmsseg.labels.grid import one_block
from tests.pictures import areas, assert_none_too_small, assert_well_formed, noisy, sample


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    shape=st.sampled_from([(1, 1), (1, 37), (29, 1), (23, 31), (6, 700), (420, 9), (5, 8, 11)]),
    seed=st.integers(0, 2**16),
    hs=st.sampled_from([0.4, 1, 2.5, 4, 8, 70]),
    hr=st.sampled_from([0.01, 0.1, 0.4]),
    min_size=st.sampled_from([0, 2, 18, 150]),
    masked_share=st.sampled_from([0, 0.1, 0.5]),
    merge=st.booleans(),
)
def test_labels_are_connected_numbered_and_large_enough(
    shape, seed, hs, hr, min_size, masked_share, merge
):
    rng = np.random.default_rng(seed)
    image, mask = (
        rng.integers(256, size=(*shape, 3), dtype=np.uint8),
        rng.random(shape) >= masked_share,
    )
    with warnings.catch_warnings(action="ignore", category=bmsseg.BmssegWarning):
        result = bmsseg.segment(image, hs=hs, hr=hr, min_size=min_size, mask=mask, merge=merge)
    assert_well_formed(result, mask)
    assert_none_too_small(result.labels, min_size)
    np.testing.assert_array_equal(result.clusters > 0, mask)


@pytest.mark.parametrize("hs", [3, 8], ids=["four blocks", "one block"])
def test_superpixels_are_the_clusters_with_boundaries_moved(hs):
    result = bmsseg.segment(sample("photo.png"), hs=hs, merge=False, min_size=0)
    pieces = label(result.clusters, connectivity=1)
    shifted = np.roll(pieces, hs, (0, 1))
    own, chance = (achievable_accuracy(result.labels, [other]) for other in (pieces, shifted))
    assert own > 1.5 * chance
    assert result.n_regions == pytest.approx(pieces.max(), rel=0.5)


def test_fusion_joins_superpixels():
    photo = sample("coffee.png")
    superpixels, fused = bmsseg.segment(photo, merge=False), bmsseg.segment(photo)
    assert achievable_accuracy(superpixels.labels, [fused.labels]) > 0.9
    assert fused.n_regions < superpixels.n_regions / 2


def test_a_chequerboard_is_not_taken_for_diagonal_lines():
    board = np.indices((30, 40)).sum(0) % 2 == 0
    assert bmsseg.segment(board, min_size=0).n_regions == board.size


def test_a_clear_sky_is_one_region_even_with_stars():
    sky = noisy(np.full((300, 900, 3), [30, 50, 110]), 3)
    for y, x in np.random.default_rng(0).integers(290, size=(25, 2)) * [1, 3]:
        sky[y : y + 3, x : x + 3] = 255
    assert bmsseg.segment(sky).n_regions == 1
    assert bmsseg.segment(sky, merge=False).n_regions > 500


def test_a_speck_joins_the_neighbour_closest_in_colour():
    image = np.zeros((30, 30), np.uint8)
    image[:, 15:], image[10:14, 12:16] = 250, 190
    labels = bmsseg.segment(image).labels
    assert labels[11, 12] == labels[0, -1] != labels[0, 0]


@pytest.mark.parametrize("exact", [False, True])
def test_any_number_of_threads_gives_the_same_bytes(exact):
    photo = sample("photo.png")[:200] if exact else np.tile(sample("coffee.png"), (3, 2, 1))
    first, second = (bmsseg.segment(photo, workers=n, exact=exact) for n in (1, 3))
    np.testing.assert_array_equal(first.labels, second.labels)
    np.testing.assert_array_equal(first.clusters, second.clusters)
    np.testing.assert_array_equal(first.cut(n_regions=9).labels, second.cut(n_regions=9).labels)
    assert_well_formed(first)


def test_a_diagonal_stripe_across_many_blocks_is_one_region():
    y, x = np.mgrid[:1100, :1100]
    stripe = abs(y - x) < 6
    result = bmsseg.segment(noisy(np.where(stripe, 200, 60), 3), hs=4)
    np.testing.assert_array_equal(result.labels, label(stripe + 1, connectivity=1))


def boundary_density(labels, lines):
    """Of boundaries that run along the given rows and columns."""
    return np.mean(
        [labels[lines] != labels[lines - 1], (labels[:, lines] != labels[:, lines - 1]).T]
    )


@pytest.mark.parametrize("merge", [True, False])
@pytest.mark.parametrize("kind", ["photograph", "flat noise"])
@pytest.mark.slow
def test_the_block_grid_leaves_no_trace(kind, merge, monkeypatch):
    """Seams are compared with the same lines, when the picture is one block."""
    if kind == "photograph":
        image = np.pad(sample("tissue.png")[:211, :199], ((0, 2189), (0, 2201), (0, 0)), "reflect")
    else:
        image = noisy(np.full((2400, 2400), 128), 45 if merge else 5)
    seams = np.array(colour_grid((1, 2400, 2400), (1, 8, 8), 3).cuts[1][1:-1])
    found = boundary_density(bmsseg.segment(image, merge=merge).labels, seams)
    monkeypatch.setattr("bmsseg.colour.plan.colour_grid", lambda shape, *_: one_block(shape))
    expected = boundary_density(bmsseg.segment(image, merge=merge).labels, seams)
    # Superpixels of a flat area are arbitrary, and a seam keeps the boundaries of both its blocks.
    slack = 0.15 if kind == "flat noise" and not merge else 0.05
    assert expected > 0.01
    assert found == pytest.approx(expected, rel=slack)


@pytest.mark.filterwarnings("ignore:.*regions stay under min_size")
@pytest.mark.parametrize("hs", [3, 8])
@pytest.mark.parametrize(("min_size", "max_size"), [(0, 1), (0, 7), (20, 40), (20, 3000)])
def test_no_region_exceeds_max_size(min_size, max_size, hs):
    result = bmsseg.segment(sample("photo.png")[:120], hs=hs, min_size=min_size, max_size=max_size)
    assert_well_formed(result)
    assert max_size / 2 < areas(result.labels).max() <= max_size


@pytest.mark.parametrize("max_size", [100, 500])
def test_both_size_limits_hold_where_there_is_room(max_size):
    sizes = areas(bmsseg.segment(sample("coffee.png"), max_size=max_size).labels)
    assert sizes.min() >= 20
    assert sizes.max() <= max_size


def test_sizes_that_cannot_both_hold_are_reported():
    cross = np.zeros((7, 7), bool)  # an arm is too small alone, and four are too many together
    cross[3] = cross[:, 3] = True
    with pytest.warns(bmsseg.BmssegWarning, match="raise max_size"):
        result = bmsseg.segment(cross, min_size=4, max_size=8, mask=cross)
    assert areas(result.labels).max() <= 8


def test_a_volume_is_segmented_in_three_dimensions():
    z, y, x = np.mgrid[:40, :44, :210]
    # Within a plane, the two arms of this bent tube do not touch.
    tube = (abs(y - 20) < 5) & (
        ((abs(x - 40) < 5) | (abs(x - 170) < 5)) | (z > 30) & (abs(x - 105) < 70)
    )
    result = bmsseg.segment(noisy(np.where(tube, 180, 50), 3), hs=4, channel_axis=None)
    np.testing.assert_array_equal(result.labels, tube + 1)
    assert ndimage.label(tube[0])[1] == 2


def test_spacing_shapes_the_superpixels():
    flat = noisy(np.full((200, 200), 128), 2)
    table = bmsseg.segment(flat, hs=12, spacing=(3, 1), merge=False).table()
    height, width = (np.median(table[f"max_{axis}"] - table[f"min_{axis}"]) for axis in "yx")
    assert width / height == pytest.approx(3, rel=0.25)


def test_progress_counts_up_to_its_total():
    calls = []
    bmsseg.segment(sample("photo.png"), hs=3, progress=lambda *call: calls.append(call))
    assert calls == [(1, 4), (2, 4), (3, 4), (4, 4)]

"""The merge tree and its cuts."""

import higra
import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label
from sklearn.metrics import adjusted_rand_score

import bmsseg
from benchmarks.scores import tree_sums
from bmsseg.colour.tree import learned
from bmsseg.colour.tree.greedy import merge, start_merging
from bmsseg.networks import deep
from bmsseg.networks import photograph as network
from tests.oracle import same_partition
from tests.pictures import areas, assert_well_formed, nests, noisy, quadrants, sample

PHOTO = sample("coffee.png")


@pytest.fixture(scope="module", params=["learned", "contrast"])
def criterion(request):
    return request.param


@pytest.fixture(scope="module")
def plain(criterion):
    return bmsseg.segment(PHOTO, criterion=criterion)


def test_cuts_have_exactly_that_many_regions_and_nest(plain):
    finer = plain
    for count in (plain.n_regions, 150, 37, 5, 2, 1):
        cut = plain.cut(n_regions=count)
        assert cut.n_regions == len(cut.table()["area"]) == count
        assert_well_formed(cut)
        assert nests(finer.labels, cut.labels)
        assert cut.tree is plain.tree
        finer = cut


def test_levels_run_from_the_plain_result_to_one_region(plain):
    counts = [plain.cut(level=level).n_regions for level in np.linspace(0, 1, 11)]
    assert counts == sorted(counts, reverse=True)
    assert (counts[0], counts[-1]) == (plain.n_regions, 1)
    assert 3 <= counts[5] <= 60


def test_higra_cuts_the_tree_as_we_do(plain):
    tree = higra.Tree(plain.tree.parents)
    assert tree.num_leaves() == plain.n_regions
    assert higra.test_altitudes_increasingness(tree, plain.tree.levels)
    for level in (0.1, 0.5, 0.8):
        theirs = higra.labelisation_horizontal_cut_from_threshold(tree, plain.tree.levels, level)
        assert same_partition(
            theirs[plain.labels - 1].ravel(), plain.cut(level=level).labels.ravel()
        )


def test_thresholded_contours_are_a_cuts_boundaries(plain):
    strength = plain.contours()
    for level in (0, 0.3, 0.6):
        labels = np.pad(plain.cut(level=level).labels, ((0, 1), (0, 1)), "edge")
        lines = (labels[:-1, :-1] != labels[1:, :-1]) | (labels[:-1, :-1] != labels[:-1, 1:])
        np.testing.assert_array_equal(strength > level, lines)


def test_sums_stay_those_of_the_merged_regions():
    """After many merges, over several blocks, the loop must hold what the pixels say."""
    plain = bmsseg.segment(PHOTO, hs=3)
    model = learned.perceptron_for(PHOTO.shape[:2], learned.shipped_weights("learned"))
    _, sums = tree_sums(PHOTO, None, hs=3)
    state = start_merging(*sums, model, None)
    pairs, _ = merge(state, model, plain.n_regions - 25)
    roots = np.arange(plain.n_regions + 1)
    for keeper, other in pairs[::-1]:
        roots[other] = roots[keeper]
    labels = roots[plain.labels]
    ends = np.hstack(
        [
            [a[a != b], b[a != b]]
            for a, b in ((labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1]))
        ]
    )
    borders, lengths = np.unique(np.sort(ends.T), axis=0, return_counts=True)
    live = state.owners[::2] > 0
    held = np.column_stack([np.sort(state.owners.reshape(-1, 2)[live]), state.borders[live, 0]])
    assert sorted(held.tolist()) == np.column_stack([borders, lengths]).tolist()
    kept = np.unique(labels)
    np.testing.assert_array_equal(state.regions[kept, 0], np.bincount(labels.ravel())[kept])
    np.testing.assert_array_equal(state.perimeters[kept], np.bincount(ends.ravel())[kept])


def test_the_shorthands_are_cuts(plain, criterion):
    for choice in ({"n_regions": 12}, {"level": 0.5}):
        direct = bmsseg.segment(PHOTO, criterion=criterion, **choice)
        np.testing.assert_array_equal(direct.labels, plain.cut(**choice).labels)


def test_unreachable_counts_name_the_remedy(criterion):
    image, truth = quadrants()
    with pytest.warns(bmsseg.BmssegWarning, match="has only 4: for more, lower hr"):
        assert bmsseg.segment(image, n_regions=9, criterion=criterion).n_regions == 4
    mask = np.ones(truth.shape, bool)
    mask[:, 10] = mask[:, 40] = False
    with pytest.warns(bmsseg.BmssegWarning, match="keeps 3 apart"):
        result = bmsseg.segment(image, n_regions=1, mask=mask, criterion=criterion)
    np.testing.assert_array_equal(result.labels, label(mask))
    tree = higra.Tree(result.tree.parents)
    assert (tree.num_children(tree.root()), result.tree.levels[-1]) == (3, np.inf)


def test_cuts_respect_max_size(criterion):
    result = bmsseg.segment(PHOTO, max_size=9000, level=1, criterion=criterion)
    assert areas(result.labels).max() <= 9000
    assert result.n_regions < 3 * result.labels.size / 9000


@pytest.mark.parametrize(
    "choice", [{}, {"n_regions": 2, "level": 0.5}, {"level": 2}, {"n_regions": 0}]
)
def test_a_bad_cut_is_refused(plain, choice):
    with pytest.raises(ValueError, match=r"n_regions|level"):
        plain.cut(**choice)


def test_auto_picks_by_input_and_says_so():
    many, volume = np.dstack([PHOTO, PHOTO])[:40, :40], PHOTO[:12, :24].reshape(6, 12, 12)
    assert bmsseg.segment(PHOTO[:40, :40, 0]).criterion == "learned"
    assert bmsseg.segment(many).criterion == "contrast"
    assert bmsseg.segment(volume, channel_axis=None).criterion == "contrast"
    with pytest.raises(ValueError, match="use 'contrast'"):
        bmsseg.segment(many, criterion="learned")


def test_a_flat_drawing_keeps_its_shapes(criterion):
    y, x = np.mgrid[:300, :400]
    truth = np.select(
        [np.hypot(y - 90, x - 100) < 55, (abs(y - 200) < 50) & (abs(x - 280) < 80), y > 265],
        [1, 2, 3],
    )
    image = np.uint8([[250, 250, 245], [220, 50, 40], [40, 90, 200], [60, 160, 70]])[truth]
    result = bmsseg.segment(image, level=0.5, criterion=criterion)
    assert same_partition(result.labels.ravel(), truth.ravel())


def test_a_noisy_gradient_is_one_thing(criterion):
    image = noisy(np.broadcast_to(np.linspace(60, 200, 400), (300, 400)), 5)
    result = bmsseg.segment(image, criterion=criterion)
    assert result.n_regions > 5
    assert result.cut(level=0.5).n_regions <= 2


def test_coins_come_out_whole(criterion):
    sizes = areas(bmsseg.segment(sample("coins.png"), n_regions=25, criterion=criterion).labels)
    assert ((sizes > 900) & (sizes < 3500)).sum() >= 22  # of 24 coins


def test_an_enlarged_photograph_gives_the_same_objects():
    """One merge near the level can go either way, so several crops are tried."""
    agreements = []
    for photo in (PHOTO[shift:, shift:] for shift in range(4)):
        small = bmsseg.segment(photo, level=0.5)
        large = bmsseg.segment(noisy(ndimage.zoom(photo * 1.0, (3, 3, 1), order=1), 3), level=0.5)
        agreements.append(
            adjusted_rand_score(small.labels.ravel(), large.labels[1::3, 1::3].ravel())
        )
        assert large.n_regions < 2 * small.n_regions
    assert np.mean(agreements) > 0.75


def test_a_volume_is_cut_along_its_strongest_surface():
    z, y, x = np.mgrid[:30, :30, :30]
    ball = (z - 15) ** 2 + (y - 14) ** 2 + (x - 16) ** 2 < 100
    volume = noisy(np.where(ball, 170, 40) + 25 * (x > 15), 2)
    result = bmsseg.segment(volume, hs=4, hr=0.05, channel_axis=None)
    assert result.n_regions == 4
    np.testing.assert_array_equal(result.cut(n_regions=2).labels, ball + 1)


def test_the_weights_are_small_plain_data_that_name_their_source():
    for paths in (
        (network.WEIGHTS, learned.shipped_path("learned")),
        (deep.WEIGHTS, learned.shipped_path("deep")),
    ):
        assert sum(path.stat().st_size for path in paths) < 1e6
        for path in paths:
            with np.load(path, allow_pickle=False) as stored:
                assert {array.dtype.kind for array in stored.values()} <= {"i", "f", "U"}
                assert "BSDS500" in str(stored["data"])


def test_the_sums_of_the_networks_output_are_those_of_the_pixels():
    output = np.random.default_rng(0).standard_normal((100, 150, 6), np.float32)
    labels, sums = tree_sums(PHOTO[:200, :300], lambda _: output)
    for k in range(1, 6):
        pixels = output[..., k].repeat(2, 0).repeat(2, 1)
        expected = np.bincount(labels.ravel(), pixels.ravel())
        np.testing.assert_allclose(sums.regions[:, k - 6], expected, atol=1e-6)

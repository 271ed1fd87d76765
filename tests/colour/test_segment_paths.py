"""The exact path against the oracle, and the fast path against the exact one."""

import numpy as np
import pytest
from skimage.color import rgb2lab

import bmsseg
from bmsseg.base.options import KERNEL_NAMES
from tests import oracle
from tests.pictures import assert_well_formed, quadrants, sample

pytestmark = pytest.mark.filterwarnings("ignore::bmsseg.BmssegWarning")
PATCH = sample("photo.png")[100:118, 190:210]


def joint_points(colours, hs, hr, spacing=1.0):
    places = np.argwhere(np.ones(colours.shape[:-1])) * spacing / hs
    return np.hstack([places, colours.reshape(len(places), -1) / hr])


def assert_matches_oracle(result, points, **options):
    ends = oracle.run(points, **options)
    assert oracle.same_partition(result.clusters.ravel(), oracle.partition(ends))
    assert 1 < result.clusters.max() < len(points) / 2


@pytest.mark.parametrize("corner", [(100, 190), (300, 300), (380, 120)])
def test_exact_clusters_are_the_oracles_in_lab(corner):
    patch = sample("photo.png")[corner[0] :, corner[1] :][:20, :24]
    result = bmsseg.segment(patch, hs=4, hr=0.15, exact=True)
    assert_matches_oracle(result, joint_points(rgb2lab(patch) / 100, 4, 0.15))
    assert (result.convergence.reason, result.convergence.settled) == ("fixed point", 1)


@pytest.mark.parametrize("kernel", ["cosine", "biweight", "triweight", "quadweight"])
def test_exact_clusters_are_the_oracles_for_other_kernels(kernel):
    result = bmsseg.segment(PATCH, hs=5, hr=0.2, exact=True, kernel=kernel, color_space="bands")
    assert_matches_oracle(result, joint_points(PATCH / 255 / 3**0.5, 5, 0.2), kernel=kernel)


def test_exact_clusters_are_the_oracles_with_weights_and_scales():
    weights, scales = np.random.default_rng(0).uniform(0.6, 1.6, (2, *PATCH.shape[:2]))
    options = {"hs": 4, "hr": 0.15, "exact": True, "color_space": "bands"}
    result = bmsseg.segment(PATCH, weights=weights, scales=scales, **options)
    points = joint_points(PATCH / 255 / 3**0.5, 4, 0.15)
    assert_matches_oracle(result, points, weights=weights.ravel(), scales=scales.ravel())


def test_exact_clusters_are_the_oracles_in_a_volume_with_spacing():
    volume, spacing = np.random.default_rng(1).random((5, 9, 10)), (2.0, 1.0, 1.2)
    options = {"channel_axis": None, "color_space": "bands", "spacing": spacing}
    result = bmsseg.segment(volume, hs=3.1, hr=0.4, exact=True, **options)
    assert_matches_oracle(result, joint_points(volume[..., None], 3.1, 0.4, np.array(spacing)))


def test_filtered_holds_the_oracles_end_colours():
    grey = PATCH[..., 1] / 255
    result = bmsseg.segment(grey, hs=4, hr=0.15, exact=True, color_space="bands")
    ends = oracle.run(joint_points(grey[..., None], 4, 0.15))
    np.testing.assert_allclose(result.filtered().ravel(), ends[:, 2] * 0.15, atol=1e-9)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("kernel", KERNEL_NAMES)
def test_every_kernel_finds_separated_regions_on_both_paths(kernel, exact):
    image, truth = quadrants(24, 28)
    result = bmsseg.segment(image, hs=3, hr=0.08, kernel=kernel, exact=exact)
    np.testing.assert_array_equal(result.labels, truth)


@pytest.mark.parametrize("kernel", ["gaussian", "logistic", "cauchy"])
def test_collapsing_kernels_report_the_entropy_rule(kernel):
    result = bmsseg.segment(quadrants(24, 28)[0], hs=5, hr=0.05, kernel=kernel, exact=True)
    assert result.convergence.reason in ("entropy rule", "fixed point")
    assert result.n_regions == 4


def test_the_fast_path_keeps_close_to_the_exact_one_on_a_photograph():
    photo = sample("coffee.png")[40:200, 150:350]
    fast, exact = bmsseg.segment(photo), bmsseg.segment(photo, exact=True)
    errors = [np.mean((r.mean_image() - photo.astype(float)) ** 2) for r in (fast, exact)]
    assert abs(10 * np.log10(errors[0] / errors[1])) < 1
    assert fast.n_regions == pytest.approx(exact.n_regions, rel=0.25)


@pytest.mark.parametrize("exact", [False, True])
def test_a_uniform_scale_multiplies_both_bandwidths(exact):
    photo = sample("photo.png")[60:120, 180:250]
    scaled = bmsseg.segment(photo, hs=2, hr=0.05, scales=np.full((60, 70), 2), exact=exact)
    wider = bmsseg.segment(photo, hs=4, hr=0.1, exact=exact)
    assert scaled.n_regions == pytest.approx(wider.n_regions, rel=0 if exact else 0.25)
    assert bmsseg.segment(photo, hs=2, hr=0.05).n_regions > 1.3 * wider.n_regions


def test_heavy_pixels_pull_the_converged_colour_on_the_fast_path():
    image = np.tile([0.40, 0.44], (8, 4))
    weights = np.tile([1.0, 3.0], (8, 4))
    result = bmsseg.segment(image, hs=40, weights=weights, color_space="bands")
    np.testing.assert_allclose(result.filtered(), 0.43, atol=1e-5)


def test_adaptive_scales_keep_a_faint_edge_and_calm_a_mottled_area():
    image = np.full((96, 192), 0.30)
    image[:, 48:96] = 0.319
    counts = []
    for cells in np.random.default_rng(0).uniform(0.55, 0.8, (4, 16, 16)):
        image[:, 96:] = cells.repeat(6, 0).repeat(6, 1)
        plain, adaptive = (
            bmsseg.segment(image, color_space="bands", adaptive=choice) for choice in (False, True)
        )
        assert_well_formed(adaptive)
        assert plain.labels[48, 10] == plain.labels[48, 80]
        assert adaptive.labels[48, 10] != adaptive.labels[48, 80]
        counts.append(adaptive.n_regions / plain.n_regions)
    assert np.mean(counts) < 0.7


def test_a_trace_climbs_to_a_singular_graph():
    trace = bmsseg.segment(PATCH, hs=4, exact=True, trace=True).convergence.trace
    assert (np.diff(trace.objective) > -1e-9).all()
    assert (trace.n_points[0], trace.state[0], trace.state[-1]) == (360, "open", "singular")


def test_a_step_limit_is_kept_and_reported():
    report = bmsseg.segment(PATCH, exact=True, max_iter=2).convergence
    assert (report.steps, report.reason) == (2, "step limit")
    assert report.settled < 1


def test_work_that_would_take_hours_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="lower hs, or leave out exact"):
        bmsseg.segment(np.zeros((900, 900), np.uint8), hs=500, exact=True)
    with pytest.raises(ValueError, match="leave out exact, or segment a crop"):
        bmsseg.segment(np.zeros((8000, 8000), np.uint8), exact=True)

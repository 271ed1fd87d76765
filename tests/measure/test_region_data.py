"""The graph, perimeter and elongation, against loops over pixels and scikit-image."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import regionprops

from bmsseg import Picture, segment


def blobs(shape):
    noise = ndimage.gaussian_filter(np.random.default_rng(1).random(shape), 1.5)
    return noise > np.percentile(noise, 75)


@pytest.mark.parametrize("shape", [(40, 50), (9, 16, 20)])
def test_borders_and_forms_match_the_pixels(shape):
    spacing = (3.0, 1.0, 2.0)[-len(shape) :]
    mask = np.indices(shape).sum(0) > 6
    seg = segment(Picture(pixels=blobs(shape), mask=mask, spacing=spacing, unit="mm"), hs=3)
    labels, table, count = np.pad(seg.labels, 1), seg.table(), seg.n_regions
    faces = np.zeros((len(shape), count + 1, count + 1))
    for axis in range(len(shape)):
        for step in (-1, 1):
            np.add.at(faces[axis], (labels, np.roll(labels, step, axis)), 1)
        np.fill_diagonal(faces[axis], 0)
    assert count > 3
    np.testing.assert_array_equal(seg.graph().toarray(), faces.sum(0)[1:, 1:])
    np.testing.assert_array_equal(table["perimeter"], faces.sum((0, 2))[1:])
    name = "perimeter_mm" if len(shape) == 2 else "surface_mm2"
    assert list(table)[-3:] == ["perimeter", "elongation", name]
    np.testing.assert_allclose(table[name], np.prod(spacing) / spacing @ faces.sum(2)[:, 1:])
    for region, found in zip(regionprops(seg.labels), table["elongation"], strict=True):
        spread = np.cov((region.coords * spacing).T, bias=True) + np.diag(np.square(spacing)) / 12
        variances = np.linalg.eigvalsh(spread)
        assert found == pytest.approx(np.sqrt(variances[-1] / variances[0]))


def test_a_rectangle_has_the_ratio_of_its_sides():
    table = segment(np.pad(np.ones((10, 25), bool), 20)).table()
    assert (table["perimeter"][1], table["elongation"][1]) == (70, pytest.approx(2.5))


def test_a_degree_of_longitude_shrinks_with_latitude():
    place = {"transform": (0.001, 0, 8, 0, -0.001, 60.005), "unit": "degree"}
    table = segment(Picture(pixels=np.ones((10, 30), "u1"), **place)).table()
    assert table["perimeter_m"][0] == pytest.approx(60 * 55.800 + 20 * 111.412, rel=1e-5)


def test_the_frames_of_a_series_do_not_touch():
    halves = np.repeat([[False, True]], 12, 0).repeat(10, 1)
    graph = segment(Picture(pixels=np.stack([halves] * 2), time_axis=0)).graph()
    np.testing.assert_array_equal(graph.toarray(), np.kron(np.eye(2), [[0, 12], [12, 0]]))
    assert segment(halves, mask=halves & False).graph().shape == (0, 0)

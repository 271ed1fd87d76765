"""Outlines of any label map, against Shapely's union of its pixels."""

from collections import Counter
from itertools import pairwise

import numpy as np
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.ndimage import gaussian_filter
from skimage.measure import label

from bmsseg.labels.grid import even_grid
from bmsseg.vector.edges import Scene
from bmsseg.vector.smoothing import STEPS_A_PIXEL, smooth
from bmsseg.vector.tracing import trace_blocks, trace_whole
from tests.rasters import in_blocks
from tests.shapes import pixels_as_shape

seeded = settings(max_examples=60, derandomize=True, deadline=None)
shapes = st.tuples(st.integers(1, 10), st.integers(1, 10))
maps = arrays(np.int32, shapes, elements=st.sampled_from([1, 1, 1, 0, 2, 9]), fill=st.nothing())


def rings_by_label(outlines):
    polygons = outlines.polygons(outlines.points)
    return [
        (name, [ring.tolist() for ring in rings])
        for name, rings in zip(outlines.labels.tolist(), polygons, strict=True)
    ]


@seeded
@given(maps)
def test_outlines_are_valid_and_cover_exactly_their_pixels(labels):
    pieces = rings_by_label(trace_whole(labels[None]))
    assert [name for name, _ in pieces] == sorted(name for name, _ in pieces)
    assert len(pieces) == label(labels, connectivity=1).max()
    for name in np.unique(labels[labels > 0]):
        outline = shapely.MultiPolygon([(r[0], r[1:]) for other, r in pieces if other == name])
        assert outline.is_valid
        assert outline.equals(pixels_as_shape(labels == name))


@seeded
@given(maps, st.integers(1, 5), st.integers(1, 5))
def test_windows_do_not_change_an_outline(tmp_path_factory, values, height, width):
    labels = label(values, connectivity=1).astype(np.int32)
    grid = even_grid((1, *labels.shape), (1, height, width), (0, 0, 0))
    perimeters = np.full(labels.max(), 400_000)  # so long that few regions come at once
    scratch = tmp_path_factory.getbasetemp()
    batches = trace_blocks(in_blocks(labels[None], grid), perimeters, scratch)
    found = [piece for batch in batches for piece in rings_by_label(batch)]
    assert found == rings_by_label(trace_whole(labels[None]))


@seeded
@given(maps, st.integers(1, 9), st.none() | st.floats(0, 1))
def test_neighbours_get_the_same_curves(values, zoom, blur):
    labels = np.kron(values + 1, np.ones((zoom, zoom), np.int32))
    scene = None
    if blur is not None:  # edges lie a third of a pixel beside the labels' borders
        pixels = gaussian_filter((2 * labels + np.roll(labels, (1, 1), (0, 1))) / 3, blur)
        scene = Scene(labels, pixels[..., None])
    rows, starts = smooth(trace_whole(labels[None]), labels.shape, scene)
    curves = Counter()
    for first, stop in pairwise(starts):
        ring = [(tuple(row[:2]), tuple(row[2:])) for row in rows[first:stop]]
        for (_, start), (control, end) in pairwise(ring[-1:] + ring):
            curves[(start, end) if control == end else (start, control, end)] += 1
    unshared = curves - Counter({curve[::-1]: count for curve, count in curves.items()})
    lines = shapely.MultiLineString(list(unshared))
    assert lines.equals(shapely.box(0, 0, *np.array(labels.shape[::-1]) * STEPS_A_PIXEL).boundary)


def test_a_disc_becomes_a_few_round_curves_and_a_square_stays_sharp():
    y, x = np.indices((120, 200)) + 0.5
    labels = (np.hypot(y - 60, x - 60) < 40).astype(np.int32)
    labels[30:70, 130:180] = 2
    rows, (_, split, _) = smooth(trace_whole(labels[None]), labels.shape)
    disc, square = np.split(rows / STEPS_A_PIXEL, [split])
    middles = (np.roll(disc[:, 2:], 1, 0) + 2 * disc[:, :2] + disc[:, 2:]) / 4
    assert len(disc) < 30
    assert abs(np.hypot(*(np.vstack([middles, disc[:, 2:]]) - 60).T) - 40).max() < 0.6
    assert square[:, 2:].tolist() == [[180, 30], [180, 70], [130, 70], [130, 30]]

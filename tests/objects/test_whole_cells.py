"""The model of whole cells, on drawings that it was not fitted to."""

import dask.array as da
import numpy as np
import pytest
import roifile
import tifffile
from scipy import ndimage

from benchmarks.drawn_cells import KINDS, drawn_cells
from bmsseg import Picture, score, segment, segment_tiled
from tests.commands import segmented

IMAGE, _, TRUTH, _ = drawn_cells(0)
NUCLEI, STAIN = IMAGE.transpose(2, 0, 1)


def f1(image, truth=TRUTH):
    return score(segment(image, model="cells"), truth)["f1"]


def as_channels(*bands):
    return Picture(pixels=np.dstack(bands), channel_axis=-1)


@pytest.mark.parametrize(
    "kind", ["apart", "textured", "noisy", "dark nuclei", "confluent", "confluent membranes"]
)
def test_cells_with_and_without_their_nuclei(kind):
    image, _, truth, _ = drawn_cells(1, **KINDS[kind])
    assert f1(as_channels(image), truth) >= 0.9
    assert f1(image[..., 1], truth) >= 0.75


@pytest.mark.parametrize(
    "bands",
    [(STAIN, NUCLEI), (NUCLEI, STAIN), (0 * STAIN, STAIN, NUCLEI), (NUCLEI, 0 * STAIN, STAIN)],
    ids=["stain first", "nuclei first", "green and blue", "blue and red"],
)
def test_the_stains_may_come_in_any_order(bands):
    assert f1(as_channels(*bands)) >= 0.9


def test_nuclei_part_cells_that_show_no_border():
    image, _, truth, _ = drawn_cells(3, **KINDS["alike, without seams"])
    assert f1(as_channels(image), truth) >= 0.9


def test_of_four_stains_the_user_must_pick():
    with pytest.raises(ValueError, match=r"takes up to 3 bands, not 4.*bands"):
        f1(as_channels(STAIN, NUCLEI, STAIN.T, NUCLEI.T))


def test_cells_in_relief():
    height = ndimage.gaussian_filter(ndimage.distance_transform_edt(_apart(TRUTH)) ** 0.5, 1)
    noise = np.random.default_rng(0).normal(0, 3, TRUTH.shape)
    assert f1(np.uint8((128 + 60 * np.gradient(height)[0] + noise).clip(0, 255))) >= 0.85


def _apart(labels):
    return (labels > 0) & (ndimage.maximum_filter(labels, 2) == labels)


def test_tiles_equal_the_whole():
    strip = np.tile(STAIN[:200], 6)
    whole = segment(strip, model="cells", diameter=30)
    tiled = segment_tiled(da.from_array(strip, 170), model="cells", diameter=30, channel_axis=None)
    np.testing.assert_array_equal(tiled.compute(), whole.labels)
    assert whole.n_regions > 50


def test_the_command_measures_tracks_and_saves_cells_without_growing(bmsseg):
    film = np.array([np.roll(IMAGE, 3 * t, 1).transpose(2, 0, 1) for t in range(3)])
    tifffile.imwrite("film.tif", film, imagej=True, metadata={"axes": "TCYX"})
    done = segmented(bmsseg, "film.tif --model cells --track --save labels,cells,table,rois")
    np.testing.assert_array_equal(tifffile.imread(done.files["cells"]), done.labels)
    assert score(done.labels[0], TRUTH)["f1"] >= 0.9
    assert len(roifile.roiread(done.files["rois"])) == len(done.table)
    assert (np.bincount(done.table["label"].astype(int)) == 3).sum() >= 0.9 * TRUTH.max()

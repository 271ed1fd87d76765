"""A time series is its frames, each segmented alone with the range of all."""

import dask.array as da
import numpy as np
import pyogrio.raw
import pytest
import tifffile
import xarray

from bmsseg import Picture, read_image, segment, segment_tiled
from tests.commands import segmented
from tests.rasters import HS, photograph

GREY = photograph(150, 400)[..., 1].astype(np.uint16)
MOVIE = np.stack([GREY * gain + 7 for gain in (3, 9, 15)])
SERIES = Picture(pixels=MOVIE, time_axis=0)


def frame_by_frame(frames, settings, **options):
    labels = [
        segment(f, hs=HS, value_range=settings["value_range"], **options).labels for f in frames
    ]
    earlier = np.cumsum([0, *(each.max() for each in labels)])
    return np.stack([(each + n) * (each > 0) for each, n in zip(labels, earlier, strict=False)])


@pytest.mark.parametrize("route", ["--workers 1", "--workers 2", "--tiled"])
def test_one_file_with_time_first_and_one_range(bmsseg, route):
    metadata = {"axes": "TYX", "unit": "um", "finterval": 2.5}
    tifffile.imwrite("a.tif", MOVIE, imagej=True, resolution=(2, 2), metadata=metadata)
    result = segmented(bmsseg, f"a.tif --hs {HS} --save labels,mean,overlay,table {route}")
    low, high = result.settings["value_range"]
    assert low < 100 and high > MOVIE[1].max()
    np.testing.assert_array_equal(result.labels, frame_by_frame(MOVIE, result.settings))
    areas = np.bincount(result.labels.ravel())[1:]
    frames = np.bincount(result.labels.ravel(), np.indices(MOVIE.shape)[0].ravel())[1:] / areas
    for column, truth in {"frame": frames, "area": areas, "area_um2": areas / 4}.items():
        np.testing.assert_array_equal(result.table[column], truth)
    for kind, axes in {"labels": "TYX", "mean": "TYX", "overlay": "TYXS"}.items():
        with tifffile.TiffFile(result.files[kind]) as tiff:
            assert (tiff.series[0].axes, tiff.imagej_metadata["finterval"]) == (axes, 2.5)
    means = result.table["mean_1"][result.labels - 1]
    np.testing.assert_allclose(tifffile.imread(result.files["mean"]), means, atol=0.5001)


def test_as_depth_regions_last_through_time(bmsseg):
    tifffile.imwrite("a.tif", np.stack([GREY[:60, :60]] * 3), imagej=True, metadata={"axes": "TYX"})
    result = segmented(bmsseg, "a.tif --axes ZYX --save labels,table")
    assert set(result.labels[0].ravel()) == set(result.labels[2].ravel())
    assert "frame" not in result.table.dtype.names and result.settings["axes"] == "ZYX"


@pytest.mark.parametrize("route", ["", "--tiled"])
def test_volumes_with_channels_in_time(bmsseg, route):
    movie = np.stack([MOVIE[:, None, :40, :50].repeat(4, 1)] * 2, 2)
    tifffile.imwrite("a.tif", movie, imagej=True, metadata={"axes": "TZCYX"})
    result = segmented(bmsseg, f"a.tif --save labels,mean {route}")
    assert result.labels.shape == (3, 4, 40, 50)
    assert tifffile.imread(result.files["mean"]).shape == movie.shape
    np.testing.assert_array_equal(read_image(result.files["labels"]).pixels, result.labels)


@pytest.mark.parametrize("mask", [GREY > 60, MOVIE > 500])
def test_a_mask_for_all_frames_or_for_each(mask):
    result = segment(SERIES, hs=HS, mask=mask)
    np.testing.assert_array_equal(result.labels > 0, np.broadcast_to(mask, MOVIE.shape))
    np.testing.assert_array_equal(segment_tiled(SERIES, hs=HS, mask=mask), result.labels)


def test_cuts_and_images_in_python():
    cut = segment(SERIES, hs=HS).cut(n_regions=3)
    np.testing.assert_array_equal(cut.labels, frame_by_frame(MOVIE, cut.settings, n_regions=3))
    assert cut.n_regions == 9 and cut.overlay().shape == (*MOVIE.shape, 3)
    for image in (cut.mean_image(), cut.filtered(), cut.contours(), cut.clusters):
        assert image.shape == MOVIE.shape
    with pytest.raises(ValueError, match="tree of its own"):
        _ = cut.tree


def test_polygons_have_their_frame(bmsseg):
    np.save("a.npy", MOVIE[:, :40, :40])
    result = segmented(bmsseg, "a.npy --axes TYX --save table,polygons")
    meta, _, _, fields = pyogrio.raw.read(result.files["polygons"])
    np.testing.assert_array_equal(
        fields[list(meta["fields"]).index("frame")], result.table["frame"]
    )


@pytest.mark.parametrize(
    "line", ["explore a.npy", "segment a.npy --trace", "segment a.npy --channel-axis 0"]
)
def test_what_needs_one_image_says_so(bmsseg, line):
    np.save("a.npy", MOVIE)
    done = bmsseg(f"{line} --axes TYX")
    assert done.status == 1 and "time series" in done.err[0]


@pytest.mark.filterwarnings("error::bmsseg.BmssegWarning")
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (1, 0, 2)])
@pytest.mark.parametrize(
    ("name", "options"),
    [("time", None), ("band", {"channel_axis": 0}), ("z", {"channel_axis": None})],
)
def test_an_xarrays_dimension_names(name, options, order):
    array = xarray.DataArray(MOVIE[:, :50, :60], dims=(name, "lat", "lon"))
    turned = array.transpose(*(array.dims[axis] for axis in order))
    if name == "time":
        expected = segment(Picture(pixels=array.data, time_axis=0))
    else:
        expected = segment(turned.data if name == "z" else array.data, **options)
    result = segment(turned)
    np.testing.assert_array_equal(result.labels, expected.labels)
    assert result.mean_image().shape == (array if name == "time" else turned).shape
    lazy = turned.copy(data=da.from_array(turned.data, 32))
    np.testing.assert_array_equal(segment_tiled(lazy), expected.labels)

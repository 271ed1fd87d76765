"""`segment_tiled` gives the labels of `segment`, bit for bit."""

import threading
import weakref
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from bmsseg import BmssegWarning, read_image, segment, segment_tiled
from bmsseg.colour.plan import colour_grid
from bmsseg.pipeline.tiled import executor
from tests.rasters import HS, holes, photograph, volume

PHOTO = photograph()
MASK = holes(PHOTO.shape)
GREY = PHOTO[..., 1]


def assert_same(tiled, image, **options):
    assert isinstance(tiled, da.Array)
    expected = segment(image, **{"hs": HS, **options}).labels
    assert expected.max() > 1
    np.testing.assert_array_equal(tiled.compute(), expected, strict=True)


def with_gaps():
    image = PHOTO.astype(np.float32) * 7 - 300
    image[~MASK, 1] = np.nan
    return image


def eight_bands():
    """Each block has a range of its own, so that only the whole raster's gives these labels."""
    ramp = np.linspace(1, 12, PHOTO.shape[1])[:, None]
    return (PHOTO[..., [0, 1, 2, 0, 1, 2, 1, 0]] * ramp).astype(">u2")


CASES = {
    "photograph": (PHOTO, {}),
    "superpixels": (PHOTO, {"merge": False, "min_size": 0}),
    "sizes": (PHOTO, {"min_size": 300, "max_size": 9000}),
    "adaptive": (GREY, {"adaptive": True, "hs": 2}),
    "mask": (PHOTO, {"mask": MASK}),
    "masked array": (np.ma.array(GREY, mask=~MASK), {}),
    "alpha": (np.dstack([PHOTO, MASK * np.uint8(255)]), {}),
    "alpha beside chosen bands": (np.dstack([PHOTO, MASK * np.uint8(255)]), {"bands": [2]}),
    "a fourth band": (np.dstack([PHOTO, MASK * GREY]), {"bands": [1, 2, 3]}),
    "not a number": (with_gaps(), {"hr": "auto"}),
    "many bands": (eight_bands(), {}),
    "bands first": (PHOTO.transpose(2, 0, 1), {"channel_axis": 0, "hs": "auto"}),
    "regions": (PHOTO, {"n_regions": 17, "criterion": "contrast", "mask": MASK}),
    "level": (eight_bands(), {"level": 0.4, "bands": [8, 2]}),
    "volume": (volume(), {"channel_axis": None, "hs": 2, "n_regions": 9}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_dask_array_gives_the_labels_of_memory(case):
    image, options = CASES[case]
    chunks = [-(-length // 3) for length in image.shape]
    tiled = segment_tiled(da.from_array(image, chunks, asarray=False), **{"hs": HS, **options})
    assert_same(tiled, image, **options)


@pytest.mark.parametrize("case", ["masked array", "alpha"])
def test_a_numpy_array(case):
    assert_same(segment_tiled(CASES[case][0], hs=HS), CASES[case][0])


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    chunks=st.tuples(st.integers(40, 500), st.integers(40, 800)),
    mask_chunks=st.integers(60, 500),
    workers=st.integers(1, 3),
    scheduler=st.sampled_from(["threads", "synchronous"]),
)
def test_chunks_workers_and_schedulers_change_nothing(chunks, mask_chunks, workers, scheduler):
    image, mask = da.from_array(GREY, chunks), da.from_array(MASK, mask_chunks)
    with dask.config.set(scheduler=scheduler):
        assert_same(segment_tiled(image, hs=HS, mask=mask, workers=workers), GREY, mask=MASK)


def test_blocks_that_share_a_task_and_labels_in_several_chunks(monkeypatch, tmp_path):
    monkeypatch.setattr(executor, "_TILES_PER_THREAD", 1)
    monkeypatch.setattr(executor, "_USUAL_PIXELS", 512 * 512)
    image, cut = photograph(620, 1100)[..., 0], {"n_regions": 30, "criterion": "contrast"}
    labels = segment_tiled(image, hs=HS, workers=1, **cut)
    assert labels.chunks == ((256, 256, 108), (512, 512, 76))
    labels.to_zarr(tmp_path / "labels.zarr")
    assert_same(da.from_zarr(tmp_path / "labels.zarr"), image, **cut)


@pytest.mark.parametrize("how", [{"tile": (48, 80)}, {"rowsperstrip": 5}])
def test_a_tiff_with_nodata_and_a_mask_file(tmp_path, how):
    image, mask = tmp_path / "image.tif", tmp_path / "mask.tif"
    nodata = [(42113, "s", 0, "-9999", True)]
    pixels = np.where(MASK, GREY * np.int16(9), np.int16(-9999))
    tifffile.imwrite(image, pixels, compression="zlib", extratags=nodata, **how)
    tifffile.imwrite(mask, MASK[::-1, ::-1, None] * np.uint8([0, 0, 3]), rowsperstrip=9)
    assert_same(segment_tiled(image, hs=HS, mask=mask), pixels, mask=MASK & MASK[::-1, ::-1])


def test_a_zarr_array_and_its_path(tmp_path):
    stored = zarr.create_array(tmp_path / "a.zarr", data=GREY, chunks=(300, 100))
    for image in (stored, str(tmp_path / "a.zarr")):
        assert_same(segment_tiled(image, hs=HS), GREY)


def test_a_format_without_windows_is_read_whole_and_says_so(tmp_path):
    Image.fromarray(np.dstack([GREY, MASK * np.uint8(9)])).save(path := tmp_path / "a.png")
    with pytest.warns(BmssegWarning, match="a.png is read whole.*gdal_translate"):
        assert_same(segment_tiled(path, hs=HS), read_image(path))


@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (900, 1)])
def test_a_constant_sliver_is_one_region(shape):
    labels = segment_tiled(da.full(shape, 7, chunks=200), hs=HS)
    assert np.array_equal(labels.compute(), np.ones(shape))


def test_all_masked():
    with pytest.warns(BmssegWarning, match="every pixel is masked"):
        labels = segment_tiled(da.full((400, 400), np.nan, chunks=150), hs=HS)
    assert not labels.any()


def test_progress_rises_to_its_total():
    calls = []
    segment_tiled(GREY, hs=HS, level=0.5, criterion="contrast", progress=lambda *c: calls.append(c))
    done, totals = zip(*calls, strict=True)
    assert list(done) == sorted(set(done)) and set(totals) == {done[-1]} and len(done) > 5


def test_chunks_are_not_all_held_nor_made_again_and_again():
    made, alive, most, lock = Counter(), [], [0], threading.Lock()

    def chunk(block_id=None):
        pixels = np.full((256, 256), 60 * (block_id[0] % 4), np.uint8)
        with lock:
            made[block_id] += 1
            alive.append(weakref.ref(pixels))
            most[0] = max(most[0], sum(reference() is not None for reference in alive))
        return pixels

    image = da.map_blocks(chunk, chunks=((256,) * 30, (256,) * 2), meta=np.empty((0, 0), np.uint8))
    labels = segment_tiled(image, hs=HS, workers=1)
    assert len(made) == 60 and most[0] <= 20
    assert max(made.values()) <= 4  # two passes, in each of which a chunk may be in two tasks
    made.clear()
    assert labels.max().compute() == 30 and not made


@pytest.mark.parametrize(
    ("chunks", "tasks", "decodings"), [((1, 512, 512), 256, 9), ((1, 1, 32768), 64, 2)]
)
def test_a_gigapixel_takes_few_tasks_that_seldom_decode_the_same(chunks, tasks, decodings):
    grid = colour_grid((1, 32768, 32768), (1, 8, 8), 3)
    found = executor.tile_grid(grid, chunks, pixel_bytes=3, threads=2).blocks()
    assert sorted(n for tile in found for n in grid.blocks_under(tile.core)) == list(range(1024))
    touched = np.zeros((32768 // chunks[1], 32768 // chunks[2]), int)
    for tile in found:
        sides = zip(tile.window[1:], chunks[1:], strict=True)
        touched[tuple(slice(side.start // n, -(-side.stop // n)) for side, n in sides)] += 1
    assert len(found) <= tasks and touched.max() <= decodings and touched.mean() < 2.5


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"exact": True}, "^exact"),
        ({"trace": True}, "^trace"),
        ({"weights": np.ones(GREY.shape)}, "^weights"),
        ({"scales": np.ones(GREY.shape)}, "^scales"),
        ({"criterion": "learned"}, "^criterion='learned'"),
        ({"n_regions": 5}, "criterion='contrast'"),
        ({"level": 0.5}, "criterion='contrast'"),
        ({"mask": MASK[1:]}, "mask must be of shape"),
        ({"bands": [4]}, "band 4"),
    ],
)
def test_refusals_name_the_option(options, named):
    with pytest.raises(ValueError, match=named):
        segment_tiled(da.from_array(PHOTO), **options)


@pytest.mark.parametrize(
    ("array", "error", "named"),
    [
        ([[1, 2]], TypeError, "Dask, Zarr or NumPy array, or a path"),
        (da.ones((9, 9), dtype=complex), TypeError, "real numbers"),
        (da.ones(9), ValueError, "spatial axes"),
        (np.ones((0, 9)), ValueError, "none empty"),
        (da.ones((9, 9))[da.ones(9) > 0], ValueError, "compute_chunk_sizes"),
        ("missing.tif", FileNotFoundError, "cannot read missing.tif"),
    ],
)
def test_bad_inputs(array, error, named):
    with pytest.raises(error, match=named):
        segment_tiled(array)

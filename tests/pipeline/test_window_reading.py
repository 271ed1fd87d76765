"""Any window of a file is that window of the whole image."""

import pickle

import numpy as np
import pytest
import tifffile
import zarr

from bmsseg import read_image
from bmsseg.io.opening import open_image
from bmsseg.io.read_options import ReadOptions
from tests.commands import PROJECT

SHARED = PROJECT.parent / "shared" / "image-files"
RGB = np.random.default_rng(0).integers(0, 256, (70, 90, 3), np.uint8)
STACK = np.random.default_rng(1).integers(0, 4096, (5, 2, 40, 50), np.uint16)
ZLIB = {"compression": "zlib"}


def open_raster(path):
    return open_image(path, ReadOptions())


def assert_windows_agree(path, whole=None):
    whole, raster = whole or read_image(path), open_raster(path)
    header, read = raster.header, pickle.loads(pickle.dumps(raster.read))
    assert (header.pixels.shape, header.pixels.dtype) == (whole.pixels.shape, whole.pixels.dtype)
    for name in ("channel_axis", "spacing", "geotags", "bare"):
        assert getattr(header, name) == getattr(whole, name)
    random, shape = np.random.default_rng(2), whole.pixels.shape
    spatial = len(shape) - (whole.channel_axis is not None)
    used = np.ones(shape[:spatial], bool) if whole.mask is None else whole.mask
    boxes = [[sorted(random.choice(n + 1, 2, replace=False)) for n in shape] for _ in range(6)]
    for ends in [*boxes, [(0, n) for n in shape], [(n - 1, n) for n in shape]]:
        box = tuple(slice(int(start), int(stop)) for start, stop in ends)
        window = read(box)
        np.testing.assert_array_equal(window.pixels, whole.pixels[box], strict=True)
        assert np.all(used[box[:spatial]] == (True if window.mask is None else window.mask))


@pytest.mark.parametrize(
    ("data", "how"),
    [
        (RGB, {}),
        (RGB, {"rowsperstrip": 7, "compression": "lzw", "predictor": True}),
        (RGB, {"tile": (32, 16), "bigtiff": True, **ZLIB}),
        (RGB, {"tile": (32, 32), "compression": "jpeg"}),
        (RGB, {"tile": (32, 32)}),
        (RGB.astype(">u2"), {"byteorder": ">"}),
        (RGB[..., 0] > 99, {"rowsperstrip": 9}),
        (RGB.transpose(2, 0, 1), {"photometric": "rgb", "planarconfig": "separate", **ZLIB}),
        (np.dstack([RGB, RGB[..., :1] // 128]), {"tile": (16, 16), "extrasamples": [2]}),
        (RGB[..., 0] // 64, {"extratags": [(42113, "s", 0, "2", True)], **ZLIB}),
        (STACK, {"imagej": True, "metadata": {"axes": "ZCYX", "spacing": 3}}),
        (STACK, {"imagej": True, "metadata": {"axes": "ZCYX"}, "truncate": True}),
        (STACK, {"imagej": True, "metadata": {"axes": "ZCYX"}, **ZLIB}),
        (STACK.swapaxes(0, 1), {"ome": True, "metadata": {"axes": "CZYX"}, "tile": (16, 16)}),
        (STACK[:, 0], {"metadata": None, **ZLIB}),
        (STACK[:, 0], {"volumetric": True, "tile": (2, 16, 16), **ZLIB}),
        *((RGB, {"extratags": [(274, "H", 1, turn, True)], **ZLIB}) for turn in range(2, 9)),
    ],
)
def test_tiff_layouts(tmp_path, data, how):
    tifffile.imwrite(tmp_path / "a.tif", data, **how)
    assert_windows_agree(tmp_path / "a.tif")


@pytest.mark.skipif(not SHARED.is_dir(), reason="the collection of image files is absent")
@pytest.mark.filterwarnings("ignore::bmsseg.BmssegWarning")
@pytest.mark.slow
def test_public_tiff_files():
    windowed = 0
    for path in sorted(SHARED.rglob("*.tif*")):
        assert_windows_agree(path)
        windowed += open_raster(path).chunks is not None
    assert windowed > 50


def test_npy_and_zarr(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(RGB))
    zarr.create_array(tmp_path / "a.zarr", data=RGB, chunks=(16, 40, 2))
    for name in ("a.npy", "a.zarr"):
        assert_windows_agree(tmp_path / name, read_image(tmp_path / "a.npy"))


def test_ome_zarr_gives_its_full_resolution(tmp_path):
    how = {"imagej": True, "resolution": (2, 2), "metadata": {"axes": "ZCYX", "spacing": 3}}
    tifffile.imwrite(tmp_path / "a.tif", STACK, **how)
    scale = [{"type": "scale", "scale": [1, 1, 3, 0.5, 0.5]}]
    pyramid = {
        "axes": [{"name": name} for name in "tczyx"],
        "datasets": [{"path": "0", "coordinateTransformations": scale}],
    }
    group = zarr.create_group(tmp_path / "a.zarr", attributes={"ome": {"multiscales": [pyramid]}})
    group.create_array("0", data=STACK.swapaxes(0, 1)[None], chunks=(1, 1, 2, 16, 16))
    assert_windows_agree(tmp_path / "a.zarr", read_image(tmp_path / "a.tif"))


def test_only_the_tiles_under_a_window_are_decoded(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, RGB, tile=(32, 32), **ZLIB)
    with tifffile.TiffFile(path) as tiff:
        first_tile = tiff.pages.first.dataoffsets[0]
    with path.open("r+b") as file:
        file.seek(first_tile)
        file.write(bytes(20))
    read = open_raster(path).read
    assert np.array_equal(read(np.s_[32:70, 0:90, 0:3]).pixels, RGB[32:])
    with pytest.raises(ValueError, match=r"cannot read .*a\.tif: the file is damaged"):
        read(np.s_[31:70, 0:90, 0:3])


def test_a_file_that_changes_or_is_cut_short_is_refused(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, RGB, tile=(32, 32), **ZLIB)
    raster = open_raster(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="changed during the run"):
        raster.read(np.s_[0:9, 0:9, 0:3])
    with pytest.raises(ValueError, match="truncated"):
        open_raster(path)

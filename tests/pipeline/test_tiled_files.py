"""`bmsseg segment --tiled` writes what a run in memory does, in tiles."""

import errno
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import zarr

from bmsseg import read_image
from bmsseg.io.writers import tiff as tiff_writing
from bmsseg.pipeline.tiled import executor
from tests.commands import files_under
from tests.platforms import slashed
from tests.rasters import HS, UTM_TAGS, holes, photograph, volume
from tests.writing import read_record

PHOTO = photograph()
MASK = holes(PHOTO.shape)
EVERYTHING = "--save labels,mean,overlay,table"


def save_scene(pixels, *extratags, **how):
    how = {"photometric": "minisblack", "planarconfig": "contig", "compression": "zlib"} | how
    tifffile.imwrite("scene.tif", pixels, extratags=[*UTM_TAGS, *extratags], **how)


def with_nodata():
    pixels = np.where(MASK[..., None], PHOTO[..., [0, 1, 2, 1, 0]] * np.int16(9), np.int16(-9999))
    save_scene(pixels, (42113, "s", 0, "-9999", True), rowsperstrip=3)
    return "--regions 40"


def with_a_mask_file():
    save_scene(PHOTO, photometric="rgb", tile=(128, 128), bigtiff=True)
    tifffile.imwrite("mask.tif", MASK)
    return "--mask mask.tif"


def far_from_zero():
    tifffile.imwrite("scene.tif", np.where(MASK, PHOTO[..., 0] + 1e9, np.nan))
    return "--spacing 1,1"


def two_channel_volume():
    stack = np.stack([volume(), volume() // 2], 1)
    tifffile.imwrite("scene.tif", stack, imagej=True, metadata={"axes": "ZCYX", "spacing": 1})
    return "--hs 2"


def run(bmsseg, line):
    done = bmsseg(f"segment scene.tif --hs {HS} --json {line}")
    assert done.status == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize("make", [with_nodata, with_a_mask_file, far_from_zero, two_channel_volume])
def test_outputs_equal_those_from_memory(bmsseg, make, monkeypatch):
    monkeypatch.setattr(executor, "_TILES_PER_THREAD", 1)  # several blocks in a task
    line = f"{make()} {EVERYTHING} --workers 2"
    whole, tiled = run(bmsseg, f"{line} -o whole"), run(bmsseg, f"{line} --tiled -o tiled")
    for key in ("regions", "settings", "convergence", "warnings"):
        assert tiled[key] == whole[key]
    assert len(files_under("tiled")) == 4
    assert read_record(tiled["files"]["labels"]) == read_record(whole["files"]["labels"])
    for kind in ("labels", "mean", "overlay"):
        ours, theirs = (read_image(each["files"][kind]) for each in (tiled, whole))
        assert (ours.geotags, ours.pixels.dtype) == (theirs.geotags, theirs.pixels.dtype)
        assert np.array_equal(ours.mask, theirs.mask)
        if whole["files"][kind].endswith(".png"):  # it needs no value to stand for nodata
            assert np.abs(ours.pixels.astype(int) - theirs.pixels).max() <= 1
        else:
            assert ours.spacing == theirs.spacing
            np.testing.assert_allclose(ours.pixels, theirs.pixels, rtol=1e-14)
        with tifffile.TiffFile(tiled["files"][kind]) as tiff:
            assert all(page.aspage().is_tiled and page.compression > 1 for page in tiff.pages)
    ours, theirs = (
        np.genfromtxt(r["files"]["table"], delimiter=",", names=True) for r in (tiled, whole)
    )
    assert ours.dtype.names == theirs.dtype.names
    for name in ours.dtype.names:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-7 if "std" in name else 1e-11)


@pytest.mark.skipif(not shutil.which("gdal_translate"), reason="GDAL's tools are not installed")
@pytest.mark.parametrize("bigtiff", [False, True])
def test_gdal_makes_the_input_and_reads_the_outputs(bmsseg, bigtiff, monkeypatch):
    if bigtiff:
        monkeypatch.setattr(tiff_writing, "_CLASSIC_BYTES", 0)
    save_scene(np.dstack([PHOTO, MASK * np.uint8(255)]), photometric="rgb", extrasamples=[2])
    to_cog = "gdal_translate -q -of COG -co BLOCKSIZE=128 -co COMPRESS=JPEG scene.tif cog.tif"
    subprocess.run(to_cog.split(), check=True)
    Path("cog.tif").replace("scene.tif")
    files = run(bmsseg, "--tiled")["files"]
    assert list(files) == ["labels", "mean", "table"]
    for kind in ("labels", "mean"):
        done = subprocess.run(["gdalinfo", "-json", "-checksum", files[kind]], capture_output=True)
        info = json.loads(done.stdout)
        assert not done.stderr
        assert info["geoTransform"] == [500000, 10, 0, 4100000, 0, -10]
        assert "UTM zone 33N" in info["coordinateSystem"]["wkt"]
        assert info["bands"][0]["block"] == [256, 256]
        assert info["metadata"]["IMAGE_STRUCTURE"]["COMPRESSION"] == "DEFLATE"
        assert (Path(files[kind]).read_bytes()[2:3] == b"+") == bigtiff
        with rasterio.open(files[kind]) as raster:
            assert np.array_equal(raster.dataset_mask() > 0, MASK)
    with rasterio.open(files["labels"]) as labels, rasterio.open(files["mean"]) as mean:
        regions, red = labels.read(1)[MASK], mean.read(1)[MASK]
    sums = np.bincount(regions, read_image("scene.tif").pixels[MASK, 0])
    assert np.array_equal(red, np.rint(sums[regions] / np.bincount(regions)[regions]))


def test_more_regions_than_16_bits_hold(bmsseg):
    board = (np.indices((260, 400)).sum(0) % 2 * 255).astype(np.uint8)
    tifffile.imwrite("scene.tif", board)
    labels = tifffile.imread(run(bmsseg, "--tiled --min-size 0 --save labels")["files"]["labels"])
    assert np.array_equal(labels.ravel(), np.arange(1, board.size + 1))


def test_zarr_is_tiled_without_being_asked(bmsseg):
    zarr.create_array("a.zarr", data=read_image("photo.png").pixels)
    assert bmsseg("segment a.zarr --save labels").out.startswith("3 regions")


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--tiled --exact", "--exact"),
        ("--tiled --criterion learned", "--criterion contrast"),
        ("--tiled --save svg", "save polygons or geojson"),
        ("--tiled --save labels,contours", "--save contours"),
        ("--no-tiled --scheduler tcp://127.0.0.1:1", "--no-tiled"),
    ],
)
def test_bad_usage(bmsseg, flags, named):
    done = bmsseg(f"segment photo.png {flags}")
    assert done.status == 2 and len(done.err) == 1 and named in done.err[0]


def test_a_mask_of_another_size_is_refused(bmsseg):
    tifffile.imwrite("scene.tif", PHOTO)
    tifffile.imwrite("mask.tif", MASK.T)
    done = bmsseg("segment scene.tif --tiled --mask mask.tif")
    assert done.status == 1 and "mask must be of shape (420, 700)" in done.err[0]


def test_an_input_is_never_replaced(bmsseg):
    tifffile.imwrite("scene.tif", PHOTO)
    tifffile.imwrite("scene.mean.tif", MASK)
    done = bmsseg("segment scene.tif --tiled --mask scene.mean.tif -o .")
    assert done.status == 1 and "would be overwritten" in done.err[0]


def test_a_full_disk_leaves_nothing(bmsseg, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tiff_writing.Spool, "add", full)
    tifffile.imwrite("scene.tif", PHOTO)
    done = bmsseg("segment scene.tif --tiled -o out")
    assert done.status == 1 and len(done.err) == 1
    assert "cannot write out/scene." in slashed(done.err[0]) and "No space" in done.err[0]
    assert not files_under("out")

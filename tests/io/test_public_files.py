"""Public test files against independent readers: ImageMagick, GDAL and Pillow."""

import re
import shutil
import subprocess
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

from bmsseg.io.read import read_image

ROOT = Path(__file__).parents[3] / "shared" / "image-files"
FILES = sorted(
    path.relative_to(ROOT).as_posix() for path in ROOT.glob("*/*") if path.parent.name != "LICENSES"
)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not FILES, reason="the public image files are not beside the checkout"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]

NOTICES = {
    "other/iss634.webp": "animation",
    "other/no_time_for_that_tiny.gif": "animation",
    "other/zPug_3.heic": "3 images",
    "tiff/multipage.tiff": "2 kinds of page.*taken as ZYXC",
    "tiff/multipage.tif": "taken as ZYX",
    "tiff/multipage_rgb.tif": "taken as ZYXC",
    "tiff/seq-1c-8b-multipage-adeefdcc.tiff": "taken as ZYX",
}
# Measurements, which must keep their values. GDAL reports those untouched.
RAW = ("geotiff/", "synthetic/landsat", "synthetic/imagej", "tiff/12bit", "tiff/int16", "tiff/pred")
RAW_PARTS = ("-12", "-32", "bit.s.", "10ct", "multipage_rgb", "8b-alpha")
# Mean error allowed in 8-bit levels, where decoders or colour engines may round differently.
LOSSY = {".jpg": 0.6, ".mpo": 0.6, ".webp": 0.6, ".avif": 1.0, ".heic": 1.0, ".heif": 1.0}
CONVERTED = ("Lab", "jpg", "jpeg", "separated", "RGBa")


def is_raw(name):
    return name.startswith(RAW) or any(part in name for part in RAW_PARTS)


def read(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        picture = read_image(ROOT / name)
    assert re.search(NOTICES.get(name, "^$"), " ".join(str(w.message) for w in caught))
    bands = picture.pixels if picture.channel_axis else picture.pixels[..., None]
    return bands, np.ones(bands.shape[:-1], bool) if picture.mask is None else picture.mask


@cache
def has_imagemagick():
    """Other programs are called `convert` too."""
    asked = shutil.which("convert") and subprocess.run(["convert", "-version"], capture_output=True)
    return bool(asked) and b"Version: ImageMagick" in asked.stdout


def by_imagemagick(name, planes, folder):
    """RGBA in 0..1, and the size, of the first `planes` frames."""
    if not has_imagemagick():
        pytest.skip("ImageMagick is not installed")
    srgb = folder / "srgb.icc"
    srgb.write_bytes(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    colors = ["-set", "colorspace", "sRGB"] if "png" in name else ["-colorspace", "sRGB"]
    if name.startswith("jpeg/") and "cmyk" not in name:
        colors = ["-profile", srgb]
    command = ["convert", f"{ROOT / name}[0-{planes - 1}]", "-auto-orient", *colors]
    command += ["-depth", "16", "-endian", "LSB", "-write", f"rgba:{folder}/raw"]
    size = subprocess.check_output([*command, "-format", "%h %w ", "info:"]).split()[:2]
    return np.fromfile(folder / "raw", "<u2").reshape(-1, *map(int, size), 4) / 65535


def by_pillow(name):
    """For what ImageMagick 6 gets wrong: WebP's orientation, AVIF, Lab, 4-bit MinIsWhite."""
    with Image.open(ROOT / name) as image:
        shown = ImageOps.exif_transpose(image).convert("RGB" if image.mode == "LAB" else "RGBA")
    return np.asarray(shown.convert("RGBA"))[None] / 255


@pytest.mark.parametrize("name", [name for name in FILES if not is_raw(name)])
def test_shows_what_a_viewer_shows(name, tmp_path, capfd):
    bands, mask = read(name)
    assert capfd.readouterr() == ("", "")
    if bands.ndim == 3:
        bands, mask = bands[None], mask[None]
    if name.endswith((".avif", "_6.webp", "Lab.tif", "4I.tif")):
        truth = by_pillow(name)
    else:
        truth = by_imagemagick(name, len(bands), tmp_path)
    np.testing.assert_array_equal(mask, truth[..., 3] > 0)
    top = 1 if bands.dtype == bool else np.iinfo(bands.dtype).max
    error = np.abs(bands / top - truth[..., :3])[mask]
    allowed = LOSSY.get(Path(name).suffix, 0.6 * any(part in name for part in CONVERTED))
    if allowed:
        assert error.mean() * 255 < allowed
    elif "palette" in name or "multipage.tiff" in name:
        assert error.max() * 255 < 1  # we keep 8 bits of a palette's 16
    else:
        assert error.max() < 1e-9


@pytest.mark.parametrize("name", [name for name in FILES if is_raw(name)])
def test_keeps_the_values_that_gdal_reads(name, capfd):
    rasterio = pytest.importorskip("rasterio")
    bands, mask = read(name)
    assert capfd.readouterr() == ("", "")
    with rasterio.open(ROOT / name) as raster:
        pages = raster.subdatasets or [ROOT / name]
        in_one_band = raster.nodata is not None and raster.dtypes[0] != "uint8"
        truth_mask = (raster.read_masks().min(0) if in_one_band else raster.dataset_mask()) > 0
        keep = [kind.name != "alpha" for kind in raster.colorinterp]
        lossy = raster.profile.get("compress") == "jpeg"
    planes = []
    for page in pages:
        with rasterio.open(page) as raster:
            planes.append(np.moveaxis(raster.read()[keep], 0, -1))
    truth = np.stack(planes) if len(planes) > 1 else planes[0]
    if "8b-alpha" in name:  # GDAL leaves it premultiplied
        with rasterio.open(ROOT / name) as raster:
            truth = np.rint(truth / (raster.read(2).clip(1)[..., None] / np.float32(255)))
        truth = truth.astype(np.uint8)
    if "imagej" in name:
        truth = np.moveaxis(truth.reshape(2, 3, *truth.shape[1:3]), 1, -1)
    if "miniswhite" in name:
        truth = 4095 - truth
    assert (bands.shape, bands.dtype) == (truth.shape, truth.dtype)
    np.testing.assert_array_equal(mask, np.broadcast_to(truth_mask, mask.shape))
    if lossy:
        assert np.abs(bands.astype(int) - truth).mean() < 1.5
    else:
        np.testing.assert_array_equal(bands, truth)

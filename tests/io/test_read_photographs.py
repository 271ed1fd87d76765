"""Every format but TIFF, on small files written by other libraries."""

import struct
import subprocess
import sys

import cv2
import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

from bmsseg.base.errors import BmssegWarning
from bmsseg.io.read import read_image, read_mask

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
RGB = RNG.integers(0, 256, (12, 20, 3), np.uint8)
DEEP = RNG.integers(0, 65536, (12, 20, 3), np.uint16)
ALPHA = RNG.choice(np.array([0, 1, 255], np.uint8), (12, 20))
LINEAR = imagecodecs.cms_profile(
    "rgb",
    whitepoint=(0.3127, 0.3290, 1),
    primaries=(0.64, 0.33, 1, 0.30, 0.60, 1, 0.15, 0.06, 1),
    gamma=1.0,
)


def srgb_curve(linear):
    return np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)


@pytest.mark.parametrize("kind", ["PNG", "BMP", "WEBP", "TIFF"])
def test_content_decides_the_format(kind, tmp_path):
    path = tmp_path / "a phötö 画.JPG"
    Image.fromarray(RGB).save(path, kind, lossless=True)
    picture = read_image(str(path))
    np.testing.assert_array_equal(picture.pixels, RGB)
    assert (picture.channel_axis, picture.mask, picture.bare) == (-1, None, False)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "AVIF"])
def test_orientation(kind, orientation, tmp_path):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RGB).save(tmp_path / "a", kind, exif=exif, subsampling="4:4:4")
    with Image.open(tmp_path / "a") as image:
        truth = np.asarray(ImageOps.exif_transpose(image))
    np.testing.assert_allclose(read_image(tmp_path / "a").pixels, truth.astype(int), atol=2)


@pytest.mark.parametrize("kind", ["PNG", "WEBP", "TIFF"])
def test_only_full_transparency_is_masked(kind, tmp_path):
    Image.fromarray(np.dstack([RGB, ALPHA])).save(tmp_path / "a", kind, lossless=True, exact=True)
    picture = read_image(tmp_path / "a", alpha="mask" if kind == "TIFF" else "auto")
    np.testing.assert_array_equal(picture.pixels, RGB)
    np.testing.assert_array_equal(picture.mask, ALPHA > 0)
    np.testing.assert_array_equal(picture.opacity, ALPHA)


@pytest.mark.parametrize("kind", ["PNG", "GIF"])
def test_palette_with_a_transparent_entry(kind, tmp_path):
    indices = RGB[..., 0] % 20
    image = Image.fromarray(indices)
    image.putpalette(RGB[0].tobytes())
    image.save(tmp_path / "a", kind, transparency=3)
    picture = read_image(tmp_path / "a")
    np.testing.assert_array_equal(picture.pixels, RGB[0][indices])
    np.testing.assert_array_equal(picture.mask, indices != 3)


def test_sixteen_bit_png(tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), DEEP[..., ::-1])
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").pixels, DEEP)


@pytest.mark.parametrize("kind", ["PNG", "BMP"])
def test_bilevel_fills_its_range(kind, tmp_path):
    Image.fromarray(ALPHA > 0).save(tmp_path / "a", kind)
    picture = read_image(tmp_path / "a")
    np.testing.assert_array_equal(picture.pixels, (ALPHA > 0) * 255)
    assert picture.channel_axis is None


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("progressive", [False, True])
def test_jpeg(mode, progressive, tmp_path):
    inks = Image.frombytes("CMYK", (20, 12), np.dstack([RGB, RGB[::-1, :, 0]]).tobytes())
    inks.convert(mode).save(tmp_path / "a.jpg", progressive=progressive)
    with Image.open(tmp_path / "a.jpg") as image:
        truth = np.asarray(image.convert("L" if mode == "L" else "RGB")).astype(int)
    np.testing.assert_allclose(read_image(tmp_path / "a.jpg").pixels, truth, atol=1)


def test_twelve_bit_jpeg_keeps_its_values(tmp_path):
    grey = DEEP[..., 0] >> 4
    (tmp_path / "a").write_bytes(imagecodecs.jpeg8_encode(grey, lossless=True, bitspersample=12))
    np.testing.assert_array_equal(read_image(tmp_path / "a").pixels, grey)


def test_mpo_gives_its_first_image_without_a_notice(tmp_path):
    first, second = (Image.new("RGB", (9, 7), color) for color in ("white", "black"))
    first.save(tmp_path / "a.mpo", save_all=True, append_images=[second])
    assert (read_image(tmp_path / "a.mpo").pixels == 255).all()


@pytest.mark.parametrize("kind", ["GIF", "PNG", "WEBP", "AVIF"])
def test_animation_gives_its_first_frame_and_says_so(kind, tmp_path):
    first, second = (Image.new("RGB", (16, 18), color) for color in ("white", "black"))
    first.save(tmp_path / "film", kind, save_all=True, append_images=[second])
    with pytest.warns(BmssegWarning, match="film: .*first frame"):
        pixels = read_image(tmp_path / "film").pixels
    assert pixels.shape[:2] == (18, 16)
    assert pixels.min() > 250


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_avif_keeps_every_bit(bits, tmp_path):
    stored = DEEP >> (16 - bits)
    (tmp_path / "a").write_bytes(imagecodecs.avif_encode(stored, level=100, bitspersample=bits))
    widened = np.rint(stored * (65535 / (2**bits - 1)))
    np.testing.assert_array_equal(read_image(tmp_path / "a").pixels, widened)


def test_deep_heic_keeps_more_than_eight_bits(tmp_path):
    heif = pytest.importorskip("pillow_heif")
    ramp = np.broadcast_to((np.arange(1024, dtype=np.uint16) << 6)[:, None], (16, 1024, 3))
    heif.from_bytes("RGB;16", (1024, 16), ramp.tobytes()).save(tmp_path / "a.heic", quality=-1)
    np.testing.assert_allclose(read_image(tmp_path / "a.heic").pixels, ramp.astype(int), atol=64)


def test_heic_names_its_extra(tmp_path, monkeypatch):
    (tmp_path / "a.heic").write_bytes(struct.pack(">I", 16) + b"ftypheic\0\0\0\0")
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(ImportError, match=r"a\.heic.*bmsseg\[heic\]"):
        read_image(tmp_path / "a.heic")


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "WEBP", "TIFF", "AVIF"])
def test_profile_is_applied(kind, tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a", kind, icc_profile=LINEAR, lossless=True)
    with Image.open(tmp_path / "a") as image:
        truth = srgb_curve(np.asarray(image) / 255) * 255
    assert np.abs(read_image(tmp_path / "a").pixels - truth).mean() < 0.5


def test_grey_profile_keeps_one_band_and_sixteen_bits(tmp_path):
    profile = imagecodecs.cms_profile("gray", gamma=1.0)
    Image.fromarray(DEEP[..., 0].copy()).save(tmp_path / "a.png", icc_profile=profile)
    truth = srgb_curve(DEEP[..., 0] / 65535) * 65535
    np.testing.assert_allclose(read_image(tmp_path / "a.png").pixels, truth, atol=16)


def test_srgb_profile_changes_nothing(tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(RGB).save(tmp_path / "a.png", icc_profile=profile)
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").pixels, RGB)


def test_damaged_profile_is_ignored_with_a_notice(tmp_path, capfd):
    Image.fromarray(RGB).save(tmp_path / "a.png", icc_profile=LINEAR[:140])
    with pytest.warns(BmssegWarning, match="profile"):
        np.testing.assert_array_equal(read_image(tmp_path / "a.png").pixels, RGB)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("shape", [(5, 6), (5, 6, 4), (3, 5, 6, 2)])
def test_npy_is_left_as_it_is(shape, tmp_path):
    array = np.asfortranarray(RNG.normal(size=shape)).astype(">f4")
    np.save(tmp_path / "a.npy", array)
    picture = read_image(tmp_path / "a.npy")
    np.testing.assert_array_equal(picture.pixels, array)
    assert picture.bare


def test_mask_is_non_zero_and_not_transparent(tmp_path):
    color = RGB * (RGB > 200)
    Image.fromarray(np.dstack([color, ALPHA])).save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "a.png"), color.any(-1) & (ALPHA > 0))
    np.save(tmp_path / "a.npy", [[[0, -1, np.nan, 0.5]]])
    assert read_mask(tmp_path / "a.npy").tolist() == [[[False, True, False, True]]]


def test_jpeg_and_png_import_nothing_heavy(tmp_path):
    for name in ("a.png", "a.jpg"):
        Image.fromarray(RGB).save(tmp_path / name, icc_profile=LINEAR)
    program = (
        "import sys; from bmsseg.io.read import read_image; [read_image(p) for p in sys.argv[1:]];"
        "print(*{'PIL', 'tifffile', 'numba', 'scipy'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, *tmp_path.iterdir()]
    assert subprocess.check_output(command, text=True) == "\n"

"""Pictures made from an image keep its soft transparency, its own colours and its pixel size."""

import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from imagecodecs import png_decode, png_encode
from PIL import Image

from benchmarks.svg import drawn
from bmsseg import read_image, smooth
from tests.commands import opened, segmented
from tests.render.test_small_parts import INKS, sprite

RED, BLUE = (150, 20, 20), (20, 30, 120)


def logo(feather=5):
    """A disc of two colours with a soft edge, and a black shadow that is 40% opaque."""
    y, x = np.mgrid[:90, :120]
    alpha = np.clip((30 - np.hypot(y - 45, x - 42)) / feather + 0.5, 0, 1)
    rgba = np.dstack([np.where((y < 45)[..., None], RED, BLUE), np.rint(255 * alpha)])
    rgba[20:70, 88:112] = 0, 0, 0, 102
    return rgba.astype(np.uint8)


def on_black(rgba):
    return rgba[..., :3] * (rgba[..., 3:] / 255)


@pytest.mark.parametrize("bands", [[0, 1, 2, 3], [0, 3]], ids=["RGBA", "grey"])
@pytest.mark.parametrize("white", [np.uint8(255), np.uint16(65535)])
@pytest.mark.parametrize("how", ["", "--tiled"])
def test_the_filtered_image_keeps_alpha_and_colours(bmsseg, bands, white, how):
    image = np.ascontiguousarray(logo()[..., bands]) * (white // 255)
    Path("a.png").write_bytes(png_encode(image))
    path = segmented(bmsseg, f"a.png --save filtered {how}").files["filtered"]
    written = tifffile.imread(path) if how else png_decode(Path(path).read_bytes())
    np.testing.assert_array_equal(written[..., -1], image[..., -1])
    seen = image[..., -1] > white // 4
    np.testing.assert_allclose(written[seen], image[seen], atol=white * 0.01)
    np.testing.assert_array_equal(read_image(path).opacity, image[..., -1])


@pytest.mark.parametrize("exact", [False, True])
def test_smooth_gives_an_array_its_own_colours(exact):
    image = logo()[30:60, 50:100]
    smoothed = smooth(image, exact=exact)
    np.testing.assert_array_equal(smoothed[..., 3], image[..., 3])
    np.testing.assert_allclose(on_black(smoothed), on_black(image), atol=2)


@pytest.mark.parametrize("flags", ["", "--colors 3"])
def test_a_mean_image_has_no_halo(bmsseg, flags):
    Image.fromarray(image := logo()).save("a.png")
    mean = opened(segmented(bmsseg, f"a.png --save mean {flags}").files["mean"])
    np.testing.assert_array_equal(mean[..., 3], image[..., 3])
    assert np.quantile(np.abs(on_black(mean) - on_black(image)), 0.995) < 10


@pytest.mark.parametrize("feather", [1, 5, 12])
def test_the_svg_of_a_cut_out_has_only_the_subject_s_colours(bmsseg, feather):
    Image.fromarray(logo(feather)).save("a.png")
    svg = segmented(bmsseg, "a.png --save svg --colors 3").files["svg"]
    for path in ElementTree.parse(svg).findall(".//{*}path"):
        fill = list(bytes.fromhex(path.get("fill")[1:]))
        assert np.abs(np.subtract([RED, BLUE, (0, 0, 0)], fill)).max(1).min() < 12


@pytest.mark.browser
@pytest.mark.parametrize("flags", ["", "--colors 3"])
def test_chromium_draws_a_cut_out_without_a_halo(bmsseg, browser, flags):
    Image.fromarray(image := logo()).save("a.png")
    svg = segmented(bmsseg, f"a.png --save svg {flags}").files["svg"]
    rgba = drawn(browser, Path(svg).resolve(), image.shape)
    assert on_black(rgba)[..., 1].max() < 40  # neither colour has much green
    np.testing.assert_allclose(rgba[45, 100], (0, 0, 0, 102), atol=2)
    assert rgba[..., 3].mean() == pytest.approx(image[..., 3].mean(), rel=0.06)


@pytest.mark.browser
@pytest.mark.parametrize("zoom", [1, 3])
def test_chromium_draws_every_dot_of_pixel_art(bmsseg, browser, zoom):
    inks = np.c_[INKS, [255] * 5] * np.c_[[0, 1, 1, 1, 1]]  # on a transparent ground
    image = inks.astype(np.uint8)[sprite()].repeat(zoom, 0).repeat(zoom, 1)
    Image.fromarray(image).save("a.png")
    svg = segmented(bmsseg, "a.png --save svg --colors 5").files["svg"]
    rgba = drawn(browser, Path(svg).resolve(), image.shape)
    np.testing.assert_array_equal(rgba, image)


def calibrated(unit="um", sides=(0.5, 0.25)):
    image = INKS[sprite(), 0].repeat(2, 0)
    resolution = 1 / sides[1], 1 / sides[0]
    tifffile.imwrite("a.tif", image, imagej=True, resolution=resolution, metadata={"unit": unit})


def test_the_filtered_image_has_its_pixel_size_where_fiji_reads_it(bmsseg):
    calibrated()
    with tifffile.TiffFile(segmented(bmsseg, "a.tif --save filtered").files["filtered"]) as tiff:
        assert tiff.pages.first.resolution == (4, 2) and tiff.imagej_metadata["unit"] == "um"


@pytest.mark.parametrize(("unit", "metres"), [("nm", 1e-9), ("um", 1e-6), ("mm", 1e-3)])
def test_a_mean_image_has_its_pixel_size_as_png_defines_it(bmsseg, unit, metres):
    calibrated(unit)
    path = Path(segmented(bmsseg, "a.tif --save mean").files["mean"])
    before, _, after = path.read_bytes().partition(b"sCAL")
    chunk = after[: struct.unpack(">I", before[-4:])[0]]
    assert chunk[0] == 1 and b"IDAT" not in before
    assert list(map(float, chunk[1:].split(b"\0"))) == pytest.approx([metres / 4, metres / 2])
    picture = read_image(path)
    assert (picture.spacing, picture.unit.replace("µ", "u")) == ((0.5, 0.25), unit)

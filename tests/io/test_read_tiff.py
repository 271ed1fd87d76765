"""TIFF's colour models, stacks and georeferencing, on small generated files."""

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from skimage.color import lab2rgb

from bmsseg.base.errors import BmssegWarning
from bmsseg.io.read import read_image
from tests.rasters import UNPLACED, save_geotiff

pytestmark = pytest.mark.filterwarnings("error::bmsseg.base.errors.BmssegWarning")

RNG = np.random.default_rng(1)
DEEP = RNG.integers(0, 65536, (6, 10, 14, 8), np.uint16)
BYTES = (DEEP >> 8).astype(np.uint8)
GREY, RGB = BYTES[0, ..., 0], BYTES[0, ..., :3]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def stored(path, array, **options):
    tifffile.imwrite(path, array, **options)
    return read_image(path)


def by_gdal(path, bands, mask=None, **options):
    def finish(raster):
        if mask is not None:
            raster.write_mask(mask)
        raster.build_overviews([2])

    save_geotiff(path, bands, describe=finish, **options)
    return read_image(path)


@pytest.mark.parametrize("dtype", ["u2", "i1", "i2", "u4", "f4", "f8"])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("count", [2, 4, 8])
def test_every_bit_and_band_is_kept(path, dtype, interleave, count):
    bands = DEEP[0, ..., :count].astype(dtype)
    picture = by_gdal(path, bands, interleave=interleave, compress="lzw", endianness="big")
    np.testing.assert_array_equal(picture.pixels, bands, strict=True)
    assert (picture.mask, picture.nodata, picture.spacing) == (None, None, None)


@pytest.mark.parametrize("bits", [2, 4, 12])
def test_packed_measurements_keep_their_values(path, bits):
    values = (DEEP[0, ..., :1] >> (16 - bits)).astype("u2" if bits > 8 else "u1")
    np.testing.assert_array_equal(by_gdal(path, values, nbits=bits).pixels, values[..., 0])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_four_bit_grey_fills_its_range(path):
    with rasterio.open(path, "w", "GTiff", 14, 10, 1, dtype="uint8", nbits=4) as raster:
        raster.write(GREY >> 4, 1)
    np.testing.assert_array_equal(read_image(path).pixels, (GREY >> 4) * 17)


@pytest.mark.parametrize(
    ("values", "white"), [(GREY, 255), (DEEP[0, ..., 0], 65535), (GREY > 99, 1)]
)
def test_min_is_white(path, values, white):
    np.testing.assert_array_equal(
        stored(path, values, photometric="miniswhite").pixels, white - values
    )


def test_palette(path):
    colors = RNG.integers(0, 256, (256, 3), np.uint16)
    np.testing.assert_array_equal(stored(path, GREY, colormap=colors.T * 257).pixels, colors[GREY])


@pytest.mark.parametrize("mode", ["CMYK", "YCbCr"])
def test_color_models_agree_with_pillow(path, mode):
    image = Image.frombytes(mode, (14, 10), BYTES[0, ..., : 4 if mode == "CMYK" else 3].tobytes())
    image.save(path)
    truth = np.asarray(image.convert("RGB")).astype(int)
    np.testing.assert_allclose(read_image(path).pixels, truth, atol=1.5)


def test_subsampled_ycbcr(path):
    # One strip of 2 x 2 blocks, each four lumas and a neutral chroma.
    blocks = np.tile(np.array([10, 60, 110, 160, 128, 128], np.uint8), 16)
    tifffile.imwrite(path, np.resize(blocks, (8, 8, 3)), photometric="ycbcr", metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["YCbCrSubSampling"].overwrite((2, 2))
    truth = np.tile([[10, 60], [110, 160]], (4, 4))
    np.testing.assert_array_equal(read_image(path).pixels, np.dstack([truth] * 3))


def test_lab(path):
    lab = np.array([[[100, 0, 0], [54, 81, 70], [88, -79, 81], [30, 68, -112], [50, 0, 0]]])
    coded = np.rint(lab * [2.55, 1, 1]).astype(int).astype(np.uint8)
    grey = lab2rgb([[[50.0, 0, 0]]])[0, 0] * 255
    truth = [[[255, 255, 255], [255, 0, 0], [0, 255, 0], [0, 0, 255], grey]]  # D50 primaries
    np.testing.assert_allclose(stored(path, coded, photometric="cielab").pixels, truth, atol=12)


def test_premultiplied_alpha(path):
    alpha = np.where(GREY > 99, 85, 0).astype(np.uint8)
    samples = np.dstack([RGB // 3 * (alpha > 0)[..., None], alpha])
    picture = stored(path, samples, photometric="rgb", extrasamples=["assocalpha"])
    np.testing.assert_array_equal(picture.mask, alpha > 0)
    np.testing.assert_array_equal(picture.pixels[picture.mask], (RGB // 3 * 3)[picture.mask])


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_turns_the_mask_too(path, orientation):
    rgba = np.dstack([RGB, (GREY > 99) * np.uint8(255)])
    picture = stored(path, rgba, compression="zlib", extratags=[(274, "H", 1, orientation, True)])
    with Image.open(path) as image:
        truth = np.asarray(image)
    np.testing.assert_array_equal(picture.pixels, truth[..., :3])
    np.testing.assert_array_equal(picture.mask, truth[..., 3] > 0)


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("u1", 0), ("i2", -9999), ("f4", -3.4e38), ("f4", 0.1), ("f8", np.nan)]
)
def test_one_missing_band_masks_a_pixel_unless_it_is_a_colour(path, dtype, nodata):
    bands = np.ones((10, 14, 3), dtype)
    bands[2, 3], bands[4, 5, 0] = nodata, nodata
    mask = by_gdal(path, bands, nodata=nodata).mask
    with rasterio.open(path) as raster:
        truth = raster.dataset_mask() if dtype == "u1" else raster.read_masks().min(0)
    np.testing.assert_array_equal(mask, truth > 0)
    assert (~mask).sum() == (1 if dtype == "u1" else 2)


def test_tiles_left_out_of_a_sparse_file_are_nodata(path):
    bands = np.full((32, 32, 1), -3.4e38, np.float32)
    bands[:16, :16] = 0
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True}
    np.testing.assert_array_equal(
        by_gdal(path, bands, nodata=-3.4e38, **tiles).mask, bands[..., 0] == 0
    )


def test_internal_mask_and_overviews(path):
    picture = by_gdal(path, RGB, mask=GREY > 99)
    np.testing.assert_array_equal(picture.pixels, RGB)
    np.testing.assert_array_equal(picture.mask, GREY > 99)


@pytest.mark.parametrize("metadata", [None, {}])
def test_three_pages_are_a_volume_not_rgb(path, metadata):
    for plane in BYTES[:3, ..., 0]:
        tifffile.imwrite(path, plane, append=True, metadata=metadata)
    with pytest.warns(BmssegWarning, match="taken as ZYX.*with axes,"):
        picture = read_image(path)
    np.testing.assert_array_equal(picture.pixels, BYTES[:3, ..., 0])
    assert picture.channel_axis is None


def test_pages_of_differing_shape(path):
    Image.fromarray(GREY).save(path, save_all=True, append_images=[Image.fromarray(GREY[:5])])
    with pytest.warns(BmssegWarning, match="2 kinds of page.*with series$"):
        np.testing.assert_array_equal(read_image(path).pixels, GREY)


def test_imagej_hyperstack(path):
    metadata = {"axes": "ZCYX", "spacing": 2.5, "unit": "\\u00B5m"}
    picture = stored(
        path, np.moveaxis(DEEP, -1, 1), imagej=True, resolution=(4, 2), metadata=metadata
    )
    np.testing.assert_array_equal(picture.pixels, DEEP)
    assert (picture.channel_axis, picture.spacing, picture.unit) == (-1, (2.5, 0.5, 0.25), "µm")


def test_ome_hyperstack_with_mixed_units(path):
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.3, "PhysicalSizeZ": 900}
    metadata = {"axes": "CZYX", **sizes, "PhysicalSizeZUnit": "nm"}
    picture = stored(path, np.moveaxis(DEEP, -1, 0), ome=True, metadata=metadata)
    np.testing.assert_array_equal(picture.pixels, DEEP)
    assert picture.spacing == pytest.approx((0.9, 0.3, 0.2))


def test_declared_axes_beat_the_way_pages_are_stored(path):
    options = {"photometric": "rgb", "planarconfig": "separate", "metadata": {"axes": "ZYX"}}
    picture = stored(path, DEEP[:4, ..., 0], **options)
    np.testing.assert_array_equal(picture.pixels, DEEP[:4, ..., 0])
    assert picture.channel_axis is None


@pytest.mark.parametrize("dialect", [{"imagej": True}, {"ome": True}, {}])
def test_time_comes_first(path, dialect):
    picture = stored(path, np.moveaxis(DEEP, -1, 1), metadata={"axes": "TCYX"}, **dialect)
    np.testing.assert_array_equal(picture.pixels, DEEP)
    assert (picture.time_axis, picture.channel_axis) == (0, -1)


def test_complex_samples_are_refused(path):
    with pytest.raises(ValueError, match="not real numbers"):
        stored(path, GREY.astype(np.complex64))


@pytest.mark.parametrize(
    "how",
    [
        {"colormap": np.tile(np.arange(256)[::-1] * 257, (3, 1)).astype("u2")},
        {"photometric": "miniswhite"},
    ],
)
def test_an_imagej_lut_is_only_a_display(path, how):
    picture = stored(path, GREY, description="ImageJ=1.53f\n", metadata=None, **how)
    np.testing.assert_array_equal(picture.pixels, GREY)


def test_a_palette_too_short_for_the_values_is_only_a_display(path):
    short = [(320, "H", 768, np.zeros(768, "u2"), True)]
    tifffile.imwrite(path, DEEP[0, ..., 0], extratags=[(65000, *short[0][1:])], metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["PhotometricInterpretation"].overwrite(3)
        tiff.filehandle.seek(tiff.pages[0].tags[65000].offset)
        tiff.filehandle.write((320).to_bytes(2, "little"))
    np.testing.assert_array_equal(read_image(path).pixels, DEEP[0, ..., 0])


@pytest.mark.parametrize("place", [{}, UNPLACED])
@pytest.mark.parametrize("how", [{"photometric": "minisblack"}, {"interleave": "band"}])
def test_jpeg_in_tiff_has_gdals_values(path, place, how):
    save_geotiff(
        path, np.full((32, 32, 3), (40, 65, 90), np.uint8), compress="jpeg", **how, **place
    )
    np.testing.assert_allclose(read_image(path).pixels, np.full((32, 32, 3), (40, 65, 90)), atol=1)


@pytest.mark.parametrize("place", [{}, UNPLACED])
def test_lerc_with_transparency(path, place):
    alpha = np.where(GREY > 50, 255, 0).astype(np.uint8)
    save_geotiff(
        path, np.dstack([RGB, alpha]), compress="lerc", photometric="rgb", alpha="yes", **place
    )
    picture = read_image(path)
    np.testing.assert_array_equal(picture.mask, alpha > 0)
    np.testing.assert_array_equal(picture.pixels[alpha > 0], RGB[alpha > 0])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("dialect", [{}, {"imagej": True}, {"ome": True}])
@pytest.mark.parametrize(("array", "axes"), [(GREY, "YX"), (RGB, "YXS"), (BYTES[..., 0], "ZYX")])
def test_overviews_that_gdal_has_added(path, dialect, array, axes):
    tifffile.imwrite(path, array, metadata={"axes": axes}, **dialect)
    with rasterio.open(path, "r+") as raster:
        raster.build_overviews([2])
    np.testing.assert_array_equal(read_image(path).pixels, array)


def test_levels_and_series_of_ome(path):
    with tifffile.TiffWriter(path, ome=True) as writer:
        sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
        writer.write(GREY, subifds=1, metadata={"Name": "Left", **sizes})
        writer.write(GREY[::2, ::2], subfiletype=1)
        writer.write(RGB, metadata={"Name": "Right", "PhysicalSizeX": 3, "PhysicalSizeY": 4})
    with pytest.warns(BmssegWarning, match=r"2 images \(0: Left, 1: Right\).*with series$"):
        np.testing.assert_array_equal(read_image(path).pixels, GREY)
    half, right = read_image(path, series=0, resolution=1), read_image(path, series="Right")
    np.testing.assert_array_equal(half.pixels, GREY[::2, ::2])
    np.testing.assert_array_equal(right.pixels, RGB)
    assert (half.spacing, right.spacing) == ((1, 1), (4, 3))
    with pytest.raises(ValueError, match="no resolution 2; resolution takes 0 to 1"):
        read_image(path, series=0, resolution=2)
    with pytest.raises(ValueError, match="no series 2; series takes 0: Left, 1: Right"):
        read_image(path, series=2)

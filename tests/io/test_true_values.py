"""What is changed for display is never what is measured."""

from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from scipy import ndimage

from bmsseg import BmssegWarning, from_labels, read_image, segment
from tests.commands import opened, segmented

RNG = np.random.default_rng(0)
LABELS = np.arange(1, 7, dtype=np.uint16).reshape(2, 3).repeat(16, 0).repeat(16, 1)
DEEP = (LABELS[..., None] * [400, 300, 200, 100] + RNG.integers(0, 20, (32, 48, 4))).astype("u2")
BYTES = (DEEP // 10).astype(np.uint8)
GREY_PROFILE = imagecodecs.cms_profile("gray", gamma=1.0)
RGB_PROFILE = imagecodecs.cms_profile("adobergb")


def assert_measures(table, labels, values):
    values, numbers = values.reshape(*labels.shape, -1).astype(float), table["label"]
    oracles = {"mean": np.mean, "std": np.std, "min": np.min, "max": np.max, "sum": np.sum}
    for band in range(values.shape[-1]):
        for name, oracle in oracles.items():
            truth = ndimage.labeled_comprehension(
                values[..., band], labels, numbers, oracle, float, np.nan
            )
            np.testing.assert_allclose(table[f"{name}_{band + 1}"], truth, atol=1e-8)


def tiff(values, **how):
    tifffile.imwrite("a.img", values, **how)
    return values


def by_pillow(values, kind, **how):
    Image.fromarray(values).save("a.img", kind, **how)
    return opened("a.img")  # Pillow applies no profile


def pgm(values):
    Path("a.img").write_bytes(b"P5 48 32 63 " + values.tobytes())
    return values


def twelve_bits(encode):
    Path("a.img").write_bytes(encode(DEEP[..., 0].copy(), bitspersample=12))
    return DEEP[..., 0]


FILES = {
    "grey profile": lambda: tiff(DEEP[..., 0], iccprofile=GREY_PROFILE),
    "MinIsWhite": lambda: tiff(DEEP[..., 0], photometric="miniswhite", byteorder=">"),
    "MinIsWhite floats": lambda: tiff(DEEP[..., 0] / np.float32(4096), photometric="miniswhite"),
    "RGB profile": lambda: tiff(BYTES[..., :3], iccprofile=RGB_PROFILE, tile=(16, 16)),
    "premultiplied": lambda: tiff(DEEP, photometric="rgb", extrasamples=["assocalpha"])[..., :3],
    "grey PNG": lambda: by_pillow(DEEP[..., 0].copy(), "PNG", icc_profile=GREY_PROFILE),
    "grey JPEG": lambda: by_pillow(BYTES[..., 0], "JPEG", icc_profile=GREY_PROFILE),
    "soft alpha": lambda: by_pillow(BYTES, "PNG")[..., :3],
    "soft alpha and profile": lambda: by_pillow(BYTES, "PNG", icc_profile=RGB_PROFILE)[..., :3],
    "6 bits": lambda: pgm(BYTES[..., 0] // 4),
    "JPEG XL": lambda: twelve_bits(imagecodecs.jpegxl_encode),
    "AVIF": lambda: twelve_bits(imagecodecs.avif_encode),
}


@pytest.mark.parametrize("tiled", ["", "--tiled"])
@pytest.mark.parametrize("kind", FILES)
def test_the_table_holds_the_stored_values(bmsseg, kind, tiled):
    values = FILES[kind]()
    done = segmented(bmsseg, f"a.img --save labels,table --measures intensity {tiled}")
    assert_measures(done.table, done.labels, values)
    assert_measures(from_labels(LABELS, read_image("a.img")).table("intensity"), LABELS, values)


def test_pictures_look_as_in_a_viewer(bmsseg):
    tiff(np.where(LABELS == 1, 20, 200).astype(np.uint8), photometric="miniswhite")
    done = segmented(bmsseg, "a.img --save mean,table")
    assert done.table["mean_1"].tolist() == [20, 200]
    np.testing.assert_array_equal(opened(done.files["mean"]), np.where(LABELS == 1, 235, 55))


def test_an_array_is_not_measured_on_white():
    image = np.dstack([BYTES[..., :3], np.where(LABELS == 2, 100, 255).astype(np.uint8)])
    assert_measures(from_labels(LABELS, image).table("intensity"), LABELS, image)


@pytest.mark.parametrize("soft", [np.s_[:9, :9], np.s_[-9:, -9:]])
def test_soft_alpha_in_only_one_tile(bmsseg, monkeypatch, soft):
    from bmsseg.pipeline.tiled import executor

    monkeypatch.setattr(executor, "tile_grid", lambda grid, *_: grid)
    image = RNG.integers(90, 96, (40, 2100, 4), np.uint8)
    image[..., 3] = 255
    image[..., 3][soft] = 250
    tiff(image, tile=(16, 16))
    done = segmented(bmsseg, "a.img --save labels,table --measures intensity --tiled")
    assert_measures(done.table, done.labels, image[..., :3])


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(
    "values",
    [DEEP, BYTES, *(np.where([1, 1, 1, 0], DEEP, (LABELS[..., None] == 2) * n) for n in (0, 1))],
    ids=["16 bits", "8 bits", "empty", "a mask"],
)
def test_four_channels_that_tifffile_tagged_as_rgba(tmp_path, values, planar):
    values = values.astype(np.uint8 if values is BYTES else np.uint16)
    stored = np.moveaxis(values, -1, 0) if planar else values
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["unassalpha"])
    with pytest.warns(BmssegWarning, match="kept as data"):
        picture = read_image(tmp_path / "a.tif")
    assert_measures(from_labels(LABELS, picture).table("intensity"), LABELS, values)


@pytest.mark.parametrize("stack", ["bands", "time", "depth"])
def test_stacks_of_inverted_and_plain_files(tmp_path, stack):
    for number, model in enumerate(["minisblack", "miniswhite"]):
        tifffile.imwrite(tmp_path / f"t{number}.tif", DEEP[..., number], photometric=model)
    picture, values, labels = read_image(tmp_path, stack=stack), DEEP[..., :2], LABELS
    if stack != "bands":
        values, labels = np.moveaxis(values, -1, 0), np.stack([LABELS, LABELS + 6])
    assert_measures(from_labels(labels, picture).table("intensity"), labels, values)


def test_a_projection_takes_the_highest_stored_value(tmp_path):
    volume = RNG.integers(0, 256, (20, 8, 9), np.uint8)
    how = {"photometric": "miniswhite", "metadata": {"axes": "ZYX"}}
    tifffile.imwrite(tmp_path / "a.tif", volume, **how)
    picture = read_image(tmp_path / "a.tif", project="max")
    np.testing.assert_array_equal(picture.true_values, volume.max(0))
    np.testing.assert_array_equal(picture.pixels, 255 - volume.max(0))


def test_other_pixels_are_measured_themselves(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", BYTES[..., 0], photometric="miniswhite")
    cropped = replace(read_image(tmp_path / "a.tif"), pixels=np.full((9, 9), 7, np.uint8))
    assert segment(cropped).table()["mean_1"].tolist() == [7]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_dates_that_differ_in_scale(tmp_path):
    dates = np.moveaxis(DEEP[..., :2], -1, 0)
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 48, 32, 2, dtype="uint16") as raster:
        raster.write(dates)
        raster.scales, raster.offsets = (0.5, 2), (0, -9)
    labels, picture = np.stack([LABELS, LABELS + 6]), read_image(tmp_path / "a.tif", axes="TYX")
    truth = np.stack([dates[0] / 2, dates[1] * 2.0 - 9])
    assert_measures(from_labels(labels, picture).table("intensity"), labels, truth)

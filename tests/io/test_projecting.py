"""`project="max"`, against NumPy's maximum."""

import numpy as np
import pytest
import tifffile

from benchmarks import drawn
from bmsseg import BmssegWarning, read_image, segment
from tests.commands import segmented

STACKS = np.random.default_rng(0).integers(1, 5000, (3, 37, 2, 20, 24), np.uint16)  # TZCYX


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, pixels, axes):
    metadata = {"axes": axes, "spacing": 2, "unit": "um", "finterval": 5}
    tifffile.imwrite(name, pixels, imagej=True, resolution=(2, 4), metadata=metadata)


def test_frames_bands_and_the_scale_stay():
    save("a.tif", STACKS, "TZCYX")
    picture = read_image("a.tif", project="max")
    np.testing.assert_array_equal(picture.pixels, np.moveaxis(STACKS.max(1), 1, -1))
    assert (picture.spacing, picture.interval, picture.time_axis) == ((0.25, 0.5), 5, 0)


@pytest.mark.parametrize(("dtype", "missing"), [("u2", 9999), ("f4", 9999), ("f4", np.nan)])
def test_voxels_without_data_do_not_count(dtype, missing):
    volume = STACKS[0, :, 0].astype(dtype)
    volume[20:, :5] = volume[:, 0, 0] = missing
    save("a.tif", volume, "ZYX")
    picture = read_image("a.tif", project="max", nodata=9999)
    expected = np.where(volume < 9999, volume, 0).max(0)
    used = np.isfinite(picture.pixels) if picture.mask is None else picture.mask
    np.testing.assert_array_equal(picture.pixels[used], expected[expected > 0])


@pytest.mark.parametrize(
    ("stack", "parts"), [("depth", STACKS[0, :, 0]), ("time", STACKS[:, :, 0])]
)
def test_several_files(stack, parts):
    for at, part in enumerate(parts):
        save(f"{at}.tif", part, "ZYX"[-part.ndim :])
    np.testing.assert_array_equal(read_image(".", stack=stack, project="max").pixels, parts.max(-3))


def test_a_plain_array_is_taken_for_a_volume():
    np.save("a.npy", STACKS[0, :, 0])
    with pytest.warns(BmssegWarning, match="taken as ZYX"):
        np.testing.assert_array_equal(
            read_image("a.npy", project="max").pixels, STACKS[0, :, 0].max(0)
        )


def test_an_image_without_planes_stays_and_that_is_told():
    save("a.tif", STACKS[:, 0, 0], "TYX")
    with pytest.warns(BmssegWarning, match="no planes to project.*axes='ZYX'"):
        np.testing.assert_array_equal(read_image("a.tif", project="max").pixels, STACKS[:, 0, 0])


@pytest.mark.parametrize("flag", ["", "--tiled"])
def test_the_command(bmsseg, flag):
    volume = np.array([drawn.nuclei((128, 128), [20] * 3, seed)[0] for seed in range(3)])
    save("a.tif", volume, "ZYX")
    run = segmented(bmsseg, f"a.tif --model nuclei --project max {flag}")
    np.testing.assert_array_equal(run.labels, segment(volume.max(0), model="nuclei").labels)
    assert run.settings["project"] == "max" and "area_um2" in run.table.dtype.names
    assert "would mix labels up" in bmsseg("measure a.tif --project max").err[0]

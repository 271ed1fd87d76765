"""OME-Zarr as its specification lays it out, and CZI and MRC as their own libraries write them."""

import mrcfile
import numpy as np
import pytest
import zarr

from bmsseg import BmssegWarning, read_image
from tests.commands import segmented
from tests.platforms import czi, needs_czi

pytestmark = pytest.mark.filterwarnings("error::bmsseg.BmssegWarning")

STACK = np.random.default_rng(0).integers(0, 4096, (2, 3, 20, 24), np.uint16)  # C, Z, Y, X


def add_image(group, units=("micrometer",) * 3, version=3):
    space = [{"name": n, "type": "space", "unit": u} for n, u in zip("zyx", units, strict=True)]
    pyramid = {
        "axes": [{"name": "dye", "type": "channel"}, *space],
        "datasets": [
            {
                "path": str(n),
                "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 2**n, 2**n]}],
            }
            for n in range(2)
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 300, 0.5, 0.25]}],
    }
    group.attrs.update(
        {"ome": {"multiscales": [pyramid]}} if version == 3 else {"multiscales": [pyramid]}
    )
    for n in range(2):
        group.create_array(str(n), data=STACK[..., :: 2**n, :: 2**n])


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("units", "depth"), [(("micrometer",) * 3, 300), (("nanometer", "microns", "micrometer"), 0.3)]
)
def test_ome_zarr(tmp_path, version, units, depth):
    add_image(zarr.create_group(tmp_path, zarr_format=version), units, version)
    for level in range(2):
        picture, step = read_image(tmp_path, resolution=level), 2**level
        np.testing.assert_array_equal(picture.pixels, np.moveaxis(STACK, 0, -1)[:, ::step, ::step])
        assert picture.spacing == pytest.approx((depth, 0.5 * step, 0.25 * step))


def test_the_root_of_bioformats2raw(bmsseg):
    root = zarr.create_group("a.zarr", attributes={"bioformats2raw.layout": 3}, zarr_format=2)
    root.create_group("OME")
    add_image(root.create_group("0"), version=2)
    result = segmented(bmsseg, "a.zarr --save labels,table")
    assert result.labels.shape == STACK.shape[1:] and "volume_um3" in result.table.dtype.names
    for name in ("10", "2"):
        add_image(root.create_group(name), version=2)
    with pytest.warns(BmssegWarning, match=r"3 images \(0: 0, 1: 2, 2: 10\)"):
        read_image("a.zarr")


def test_a_zarr_arrays_dimension_names(bmsseg):
    group = zarr.create_group("a.zarr")
    group.create_array("x", data=np.arange(24))
    group.create_array("red", data=STACK[0], dimension_names=["band", "y", "x"])
    for flags in ("", "--channel-axis 0"):
        result = segmented(bmsseg, f"a.zarr {flags}")
        assert (result.labels.shape, result.warnings) == ((20, 24), [])


@pytest.mark.parametrize("compression", [None, "zstd1:ExplicitLevel=1"])
@needs_czi
def test_czi_with_time_channels_and_a_mosaic(tmp_path, compression):
    with czi.create_czi(str(tmp_path / "a.czi"), compression_options=compression) as file:
        for c, t, x in np.ndindex(2, 3, 2):
            tile = np.ascontiguousarray(STACK[c, t, :, 12 * x : 12 * x + 12, None])
            file.write(tile, location=(12 * x - 50, 7), plane={"C": c, "T": t})
        file.write_metadata(scale_x=2e-7, scale_y=3e-7)
    picture = read_image(tmp_path / "a.czi")
    np.testing.assert_array_equal(picture.pixels, np.moveaxis(STACK, 0, -1))
    assert (picture.time_axis, picture.spacing) == (0, pytest.approx((0.3, 0.2)))


@needs_czi
def test_czi_colour_is_stored_blue_first(tmp_path):
    rgb = (np.moveaxis(STACK[0], 0, -1) >> 4).astype(np.uint8)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.ascontiguousarray(rgb[..., ::-1]))
    np.testing.assert_array_equal(read_image(tmp_path / "a.czi").pixels, rgb)


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_mrc(tmp_path, compression):
    with mrcfile.new(tmp_path / "a", STACK[0], compression) as file:
        file.voxel_size = 1, 2, 3
    picture = read_image(tmp_path / "a")
    np.testing.assert_array_equal(picture.pixels, STACK[0])
    assert (picture.spacing, picture.unit) == ((3, 2, 1), "Å")
    with mrcfile.open(tmp_path / "a", "r+") as file:
        file.set_image_stack()
    with pytest.warns(BmssegWarning, match="with axes,"):
        read_image(tmp_path / "a")
    assert read_image(tmp_path / "a", axes="TYX").spacing == (2, 1)

"""Overlays can be read on a screen, and show a raster in its own colours."""

import numpy as np
import pytest
import tifffile
from rasterio.enums import ColorInterp

from bmsseg import read_image, segment
from tests.commands import opened, segmented
from tests.pictures import sample
from tests.rasters import save_geotiff

YELLOW = [255, 255, 0]
SEA = {"blue": 200, "green": 90, "red": 20, "nir": 5, "swir": 140, "red edge": 250}


def line_widths(overlay):
    """Of the lines that cross the rows."""
    lines = np.pad((overlay == YELLOW).all(-1), [(0, 0), (1, 1)])
    starts, stops = np.flatnonzero(np.diff(lines.ravel())).reshape(-1, 2).T
    return stops - starts


@pytest.mark.parametrize(("stripe", "width"), [(1000, 4), (30, 4), (6, 1)])
def test_lines_fill_a_pixel_of_the_screen_unless_they_would_smother_the_regions(stripe, width):
    rows = 100 if stripe > 6 else 40
    image = np.tile(np.arange(4000) // stripe % 2 * 200, (rows, 1)).astype(np.uint8)
    assert set(line_widths(segment(image).overlay())) == {width}


def test_a_models_lines_widen_too_and_tiles_draw_the_same(bmsseg):
    tifffile.imwrite("a.tif", image := np.tile(sample("nuclei.png")[:200], 8)[:, :4000])
    overlay = segment(image, model="nuclei").overlay()
    assert np.median(line_widths(overlay)) >= 4
    tiled = segmented(bmsseg, "a.tif --model nuclei --tiled --save overlay").files["overlay"]
    np.testing.assert_array_equal(tifffile.imread(tiled), overlay)


def by_names(names):
    return lambda raster: setattr(raster, "descriptions", names)


def by_kinds(raster):
    raster.colorinterp = [getattr(ColorInterp, name, ColorInterp.undefined) for name in SEA]


@pytest.mark.parametrize(
    ("order", "describe"),
    [
        ([5, 0, 1, 2, 3], by_names(["Red Edge", "Blue", "Green", "Red (665 nm)", "Near infrared"])),
        ([0, 1, 2, 3, 4], by_names(["B02", "B03", "B04", "B08", "B12"])),
        ([0, 1, 2, 3], by_names(["SR_B2", "SR_B3", "SR_B4", "SR_B5"])),
        (range(6), by_kinds),
        ([2, 1, 0, 4, 5], lambda raster: None),
    ],
)
def test_a_sea_is_blue(bmsseg, order, describe):
    pixels = np.full((20, 30, len(order)), np.take(list(SEA.values()), order), np.uint8)
    pixels[:, 15:20], pixels[:, 20:] = 0, 255
    save_geotiff("sea.tif", pixels, describe=describe, photometric="minisblack")
    files = segmented(bmsseg, "sea.tif").files
    assert read_image(files["overlay"]).pixels[5, 5].tolist() == [20, 90, 200]
    assert opened(files["preview"])[5, 5].tolist() == [20, 90, 200]
    chosen = segment(read_image("sea.tif"), bands=[4, 1, 2]).overlay()
    assert chosen[5, 5].tolist() == pixels[5, 5, [3, 0, 1]].tolist()

"""Short cuts in reading that must not show in what is read."""

import os
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

from bmsseg import read_image
from bmsseg.io import stacking
from bmsseg.io.drawings.opening import reader_of
from bmsseg.io.text import decoded_text
from bmsseg.io.writers.atomic import among


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_text_is_the_same_however_it_was_saved(encoding):
    assert decoded_text("unit = 'µm'".encode(encoding)) == "unit = 'µm'"


@pytest.mark.parametrize("order", "<>")
def test_a_header_of_numbers_is_no_json(tmp_path, order):
    (tmp_path / "a.mrc").write_bytes(struct.pack(f"{order}4i", ord("["), 64, 1, 0))
    assert reader_of(tmp_path / "a.mrc") is None


@pytest.mark.parametrize("held", [0, 2, 4])
def test_a_stack_is_the_same_however_many_files_are_held(tmp_path, monkeypatch, held):
    frames = np.random.default_rng(0).integers(0, 255, (4, 8, 8), np.uint8)
    for at, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"t{at}.png")
    monkeypatch.setattr(stacking, "_MOST_HELD", held * frames[0].nbytes)
    np.testing.assert_array_equal(read_image(tmp_path, stack="time").pixels, frames)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("name", [b"a.tif", b"\xe9.tif"])
def test_an_overview_is_opened_beside_its_dataset(tmp_path, name):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    size = {"width": 64, "height": 64, "count": 1, "dtype": "uint8"}
    with rasterio.open(tmp_path / "b.tif", "w", **size, **place) as file:
        file.write(np.full((1, 64, 64), 7, np.uint8))
        file.build_overviews([2])
    path = (tmp_path / "b.tif").rename(tmp_path / os.fsdecode(name))
    picture = read_image(path, resolution=1)
    assert picture.pixels.shape == (32, 32) and picture.transform[0] == 20


def test_broken_ome_xml_is_not_passed_over(tmp_path):
    text = '<?xml version="1.0"?><OME><Image></OME>'
    tifffile.imwrite(tmp_path / "a.tif", np.ones((8, 8), np.uint8), description=text, metadata=None)
    with pytest.raises(ValueError, match="damaged"):
        read_image(tmp_path / "a.tif")


def test_inputs_are_found_under_other_names(tmp_path):
    given, twin, other, missing = (Path(tmp_path, name) for name in "abcd")
    given.touch(), other.touch(), twin.hardlink_to(given)
    assert among([twin, other, missing], [given, missing]) == [twin]

"""Several files as one image, and one file as several."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

from bmsseg import read_image, segment
from bmsseg.io.read_options import ReadOptions
from bmsseg.io.stacking import open_stack
from tests.commands import COLOURS, files_under, rows_of, segmented, stripes
from tests.rasters import HS, PLACE, photograph

PHOTO = photograph()


def save_band(name, band, **how):
    with rasterio.open(
        name, "w", "GTiff", *band.shape[::-1], 1, dtype=band.dtype, **PLACE | how
    ) as file:
        file.write(band, 1)


@pytest.fixture
def frames(tmp_path):
    (tmp_path / "film").mkdir()
    (tmp_path / "film" / "notes.txt").write_text("not a frame")
    for number in range(12):
        Image.fromarray(np.full((5, 6, 3), number, "u1")).save(tmp_path / "film" / f"t{number}.png")
    return tmp_path / "film"


@pytest.mark.parametrize("stack", ["time", "depth"])
def test_a_folder_and_a_shells_list_are_in_natural_order(frames, stack):
    for given in (frames, sorted(frames.glob("*.png"))):
        picture = read_image(given, stack=stack)
        assert picture.pixels.shape == (12, 5, 6, 3)
        assert picture.pixels[:, 0, 0, 0].tolist() == list(range(12))
        assert picture.time_axis == (0 if stack == "time" else None)


def test_bands_keep_the_order_that_was_typed_and_get_their_files_names(tmp_path):
    save_band(tmp_path / "B8.tif", np.full((4, 5), 8, "u2"))
    save_band(tmp_path / "B4.tif", 4 * np.tri(4, 5, dtype="u1"), nodata=0)
    picture = read_image([tmp_path / "B8.tif", tmp_path / "B4.tif"], stack="bands")
    assert picture.band_names == ("B8", "B4") and picture.pixels[3, 0].tolist() == [8, 4]
    np.testing.assert_array_equal(picture.mask, np.tri(4, 5))
    assert segment(picture, bands=["B4"]).table()["area_m2"].sum() == 1000


def test_a_window_reads_only_its_own_files(frames):
    files = [frames / f"t{n}.png" for n in range(12)]
    image = open_stack(files, ReadOptions(stack="time"), listed=True)
    (frames / "t3.png").unlink()
    window = image.read(np.s_[7:9, 1:3, 0:6, 0:3])
    assert window.pixels[:, 0, 0, 0].tolist() == [7, 8] and window.pixels.shape == (2, 2, 6, 3)


@pytest.mark.parametrize("tiled", ["", "--tiled"])
def test_stacked_bands_give_the_labels_of_one_file(bmsseg, tiled):
    for band in range(3):
        save_band(f"B{band}.tif", PHOTO[..., band])
    done = segmented(bmsseg, f"B0.tif B1.tif B2.tif --stack bands --hs {HS} {tiled}")
    np.testing.assert_array_equal(done.labels, segment(PHOTO, hs=HS).labels)
    with rasterio.open(done.files["labels"]) as labels:
        assert labels.transform == PLACE["transform"] and done.band_names == ["B0", "B1", "B2"]


@pytest.mark.parametrize(
    ("stack", "band", "how", "words"),
    [
        ("bands", np.ones((2, 5), "u1"), {}, "size differs (2 × 5, not 4 × 5)"),
        ("bands", np.ones((4, 5), "u1"), {"crs": "EPSG:32634"}, "place on the map"),
        (
            "time",
            np.ones((4, 5), "u1"),
            {"transform": rasterio.Affine(10, 0, 5e5, 0, -10, 0)},
            "place",
        ),
        ("time", np.ones((4, 5), "f4"), {}, "type differs (float32, not uint8)"),
    ],
)
def test_files_that_do_not_match_are_named(bmsseg, stack, band, how, words):
    for name in "ac":
        save_band(f"{name}.tif", np.ones((4, 5), "u1"))
    save_band("b.tif", band, **how)
    (error,) = bmsseg(f"segment a.tif b.tif c.tif --stack {stack}").err
    assert "cannot stack b.tif with a.tif" in error and words in error


def test_planes_without_a_depth_ask_for_it_unless_it_is_given(bmsseg):
    for name in "ab":
        about = {"resolution": (2, 2), "metadata": {"unit": "um"}}
        tifffile.imwrite(f"{name}.tif", np.tri(4, 5, dtype="u1") * 200, imagej=True, **about)
    assert "--spacing Z,Y,X" in bmsseg("segment a.tif b.tif --stack depth").err[0]
    done = segmented(bmsseg, "a.tif b.tif --stack depth --spacing 2,0.5,0.5 --save table")
    assert done.table["volume_um3"].sum() == 20 and not done.warnings


def test_in_a_batch_each_folder_is_one_image(bmsseg, frames):
    Path("plate").mkdir()
    frames.rename("plate/A1")
    assert bmsseg("batch plate --stack time --save labels").status == 0
    assert tifffile.imread("segmented/A1.labels.tif").shape == (12, 5, 6)
    Path("plate/A1/t11.png").unlink()
    assert "1 done" in bmsseg("batch plate --stack time --save labels").out


@pytest.fixture
def wells(bmsseg):
    Path("in").mkdir()
    with tifffile.TiffWriter("in/plate.tif", ome=True) as file:
        for number in range(11):
            name = {"Name": f"A/{number}", "axes": "YXS"}
            file.write(COLOURS[stripes(number % 4 + 1) - 1], photometric="rgb", metadata=name)
    return [number % 4 + 1 for number in range(11)]


def test_segment_takes_every_series(bmsseg, wells):
    done = bmsseg("segment in/plate.tif --series all --save labels,table,report --json")
    assert [each["regions"] for each in json.loads(done.out)["series"]] == wells and not done.err
    assert tifffile.imread("segmented/plate.series10.labels.tif").max() == wells[10]
    assert len(rows_of("segmented/plate.table.csv")) == sum(wells)
    assert len(files_under("segmented")) == 2 * 11 + 2


def test_a_batch_takes_every_series_and_resumes(bmsseg, wells):
    Path("photo.png").rename("in/photo.png")
    assert "12 done" in bmsseg("batch in --series all --save table").out
    Path("segmented/plate.series2.table.csv").unlink()
    assert "1 done, 11 skipped" in bmsseg("batch in --series all --save table").out
    found = [(row["input"], int(row["regions"])) for row in rows_of("segmented/summary.csv")]
    assert found == [
        ("photo.png", 3),
        *((f"plate.tif [{n}: A {n}]", c) for n, c in enumerate(wells)),
    ]
    with pytest.raises(ValueError, match="holds 11 images"):
        read_image("in/plate.tif", series="all")


def test_wells_share_their_bands_names_and_a_renamed_file_is_noticed(bmsseg):
    for well in ("A1", "A2"):
        Path("in", well).mkdir(parents=True)
        for value, stain in enumerate(["DAPI", "GFP"]):
            Image.new("L", (9, 9), value).save(f"in/{well}/{well}_{stain}.png")
    assert not bmsseg("batch in --stack bands --save table").err
    assert [row["mean_GFP"] for row in rows_of("segmented/table.csv")] == ["1", "1"]
    with pytest.raises(ValueError, match="vary in A1, A2 and in DAPI, GFP"):
        read_image(sorted(Path("in").glob("*/*")), stack="bands")
    Path("in/A2/A2_DAPI.png").rename("in/A2/A2_Hoechst.png")
    assert "1 done, 1 skipped" in bmsseg("batch in --stack bands --save table").out

"""Other programs' labels: their background, their axes, and objects that overlap."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio
import roifile
import shapely
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from pyproj import Geod
from scipy import ndimage

from bmsseg import BmssegWarning, Picture, from_labels, read_image, segment
from tests.commands import rows_of, segmented

Y, X = np.mgrid[:120, :150]
IMAGE = (Y + X).astype("u2")


def discs(step=30, radius=9, shift=15):
    return np.hypot((Y + shift) % step - step / 2, (X + shift) % step - step / 2) < radius


NUMBERED = ndimage.label(discs(shift=0))[0].astype("u2")
MASKS = {
    "apart": NUMBERED > 0,
    "cut by the edge": discs(),
    "over half": discs(radius=14),
    "a few cut by the edge": discs(radius=4),
    "one": np.hypot(Y - 60, X - 70) < 20,
    "one over half": np.hypot(Y - 60, X - 70) < 58,
    "one at the edge": np.hypot(Y - 60, X) < 20,
    "porous": (np.hypot(Y - 60, X - 78) < 73) & (abs(Y - 60) < 57) & ~discs(),
    "a ring": abs(np.hypot(Y - 60, X - 70) - 40) < 9,
}
pytestmark = pytest.mark.filterwarnings("ignore:.*taken as the background")


def column(path, name):
    return [float(row[name]) for row in rows_of(path)]


@pytest.mark.parametrize("values", [(1, 2), (2, 1), (0, 255), (255, 0), (1, 0)], ids=str)
@pytest.mark.parametrize("kind", MASKS)
def test_the_objects_of_a_mask_are_measured(tmp_path, kind, values):
    Image.fromarray(np.where(MASKS[kind], *values).astype("u1")).save(tmp_path / "mask.png")
    if values == (0, 255) and kind in ("cut by the edge", "over half"):  # or a white network
        with pytest.raises(ValueError, match="could be the background"):
            from_labels(tmp_path / "mask.png")
        return
    labels = from_labels(tmp_path / "mask.png").labels
    np.testing.assert_array_equal(labels > 0, MASKS[kind])
    assert len(np.unique(labels)) - 1 == ndimage.label(MASKS[kind])[1]


def test_a_background_in_doubt_is_refused_and_0_with_1_settles_it(tmp_path):
    tissue = np.hypot(Y - 60, X - 75) < 88  # or four dark corners on white
    for value in 255, 1:
        Image.fromarray(np.uint8(tissue * value)).save(tmp_path / f"{value}.png")
    with pytest.raises(ValueError, match="either 0 or 255 could be the background"):
        from_labels(tmp_path / "255.png")
    np.testing.assert_array_equal(from_labels(tmp_path / "1.png").labels, tissue)


def test_0_and_1_mean_what_they_say_unless_they_are_one_bit(tmp_path):
    Image.fromarray(np.uint8(NUMBERED == 0)).save(tmp_path / "8.png")
    Image.fromarray(NUMBERED == 0).save(tmp_path / "1.png")
    np.testing.assert_array_equal(from_labels(tmp_path / "8.png").labels, NUMBERED == 0)
    np.testing.assert_array_equal(from_labels(tmp_path / "1.png").labels, NUMBERED)


def test_two_regions_of_our_own_stay_two(bmsseg):
    Image.fromarray(np.uint8(MASKS["one"] * 200)).save("a.png")
    assert from_labels(segmented(bmsseg, "a.png").files["labels"]).n_regions == 2


@pytest.mark.parametrize("tiled", ["", "--tiled"])
def test_a_mask_of_ones_on_twos_selects_the_objects(bmsseg, tiled):
    tifffile.imwrite("a.tif", IMAGE, tile=(16, 16))
    tifffile.imwrite("mask.tif", np.where(discs(), 1, 2).astype("u1"), tile=(16, 16))
    labels = segmented(bmsseg, f"a.tif --mask mask.tif {tiled}").labels
    np.testing.assert_array_equal(labels > 0, discs())
    tifffile.imwrite("mask.tif", np.where(X < 75, 1, 2).astype("u1"))
    assert "either 1 or 2" in bmsseg(f"segment a.tif --mask mask.tif {tiled}").err[0]


@pytest.mark.parametrize("outside", [2, np.nan])
def test_so_does_an_array(outside):
    labels = segment(IMAGE, mask=np.where(discs(), 1, outside)).labels
    np.testing.assert_array_equal(labels > 0, discs())


def test_a_number_on_pieces_far_apart_is_told_and_a_broken_object_is_not():
    with pytest.warns(BmssegWarning, match="far apart.*: 1, 2, 3\\."):
        from_labels(np.where(NUMBERED > 0, 1 + NUMBERED % 3, 0))
    with pytest.warns(BmssegWarning, match="far apart"):
        from_labels(np.stack([NUMBERED, np.roll(NUMBERED, 60, 1)]))
    with warnings.catch_warnings(action="error"):
        assert from_labels(NUMBERED * (X % 30 != 15)).n_regions == 20


def test_dots_and_specks_are_read_and_smoothed_labels_are_not(tmp_path):
    dots = np.zeros(X.shape, "u2")
    dots[5::10, 5::10] = np.arange(1, 181).reshape(12, 15)
    specks = np.uint8(discs() | (np.random.default_rng(0).random(X.shape) < 0.01)) * 255
    for name, pixels in ("dots", dots), ("specks", specks):
        tifffile.imwrite(tmp_path / f"{name}.tif", pixels)
        assert from_labels(tmp_path / f"{name}.tif").n_regions == ndimage.label(pixels)[1]
    tifffile.imwrite(tmp_path / "soft.tif", ndimage.gaussian_filter(NUMBERED * 10, 0.7))
    with pytest.raises(ValueError, match="mostly single pixels"):
        from_labels(tmp_path / "soft.tif")


@pytest.mark.parametrize(("axes", "objects"), [("ZYX", 20), ("TYX", None)])
@pytest.mark.parametrize(("count", "photometric"), [(3, "rgb"), (4, "rgb"), (5, "minisblack")])
def test_labels_have_the_axes_of_their_image(bmsseg, axes, objects, count, photometric):
    labels = np.stack([np.roll(NUMBERED, plane, 1) for plane in range(count)])
    planar = "separate" if photometric == "rgb" else None
    tifffile.imwrite("labels.tif", labels, photometric=photometric, planarconfig=planar)
    tifffile.imwrite("a.tif", labels * 10, imagej=True, metadata={"axes": axes})
    for given_as in "labels.tif a.tif", f"labels.tif --axes {axes}":
        done = json.loads(bmsseg(f"measure {given_as} --json").out)
        assert done["regions"] == (objects or 20 * count)
        assert sum(column(done["files"]["table"], "area")) == np.count_nonzero(labels)
    done = bmsseg("measure labels.tif")
    assert done.status == 1 and "--axes" in done.err[-1]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("image", ["--stack time", "film --stack time", "film.tif"])
def test_a_file_of_labels_for_each_frame(bmsseg, image, binary):
    film = np.stack([np.roll(NUMBERED, frame, 1) for frame in range(4)])
    tifffile.imwrite("film.tif", film * 9, imagej=True, metadata={"axes": "TYX"})
    for folder, frames in ("film", film * 9), ("masks", np.uint8(film > 0) if binary else film):
        Path(folder).mkdir()
        for number, frame in enumerate(frames, 8):
            tifffile.imwrite(f"{folder}/t{number}.tif", frame)
    done = json.loads(bmsseg(f"measure masks {image} --track --json").out)
    assert column(done["files"]["tracks"], "speed") == [1] * 20
    if image.startswith("film"):
        Path("masks/t11.tif").unlink()
        assert "has 3 files of labels" in bmsseg(f"measure masks {image}").err[0]


BOX = st.tuples(*[st.integers(0, 12)] * 2, *[st.integers(3, 12)] * 2)


def box_features(boxes, **properties):
    shapes = (shapely.box(x, y, x + width, y + height) for x, y, width, height in boxes)
    return [
        {"type": "Feature", "geometry": shape.__geo_interface__, "properties": properties}
        for shape in shapes
    ]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(BOX, min_size=1, max_size=7))
def test_outlines_that_overlap_are_each_measured_whole(tmp_path_factory, boxes):
    (path := tmp_path_factory.mktemp("a") / "a.json").write_text(json.dumps(box_features(boxes)))
    seg = from_labels(path, IMAGE[:30, :30])
    parts = [IMAGE[y : y + height, x : x + width] for x, y, width, height in boxes]
    table = seg.table(["shape", "intensity"])
    for name, measure in ("area", np.size), ("mean_1", np.mean), ("max_1", np.max):
        np.testing.assert_allclose(table[name], list(map(measure, parts)))
    alone = [from_labels(np.ones(part.shape, int)).table("shape")["feret_max"][0] for part in parts]
    np.testing.assert_allclose(table["feret_max"], alone)
    keep = table["area"] > 40
    assert seg.select(keep).table()["area"].tolist() == table["area"][keep].tolist()
    assert np.count_nonzero(seg.select(table["label"] == 1).labels) == parts[0].size
    cells = seg.grow(2).table()
    np.testing.assert_array_equal(cells["cell_area"], table["area"] + cells["cytoplasm_area"])
    film = from_labels(path, Picture(pixels=np.stack([IMAGE[:30, :30]] * 2), time_axis=0))
    assert film.table()["area"].tolist() == 2 * table["area"].tolist()


def test_they_are_whole_for_limits_and_in_outlines_and_as_files_of_masks(bmsseg):
    boxes = [(0, 10, 40, 40), (0, 10, 5, 40), (60, 10, 30, 30), (65, 15, 20, 20)]
    Path("a.json").write_text(json.dumps(box_features(boxes)))
    tifffile.imwrite("a.tif", IMAGE)
    Path("unpacked").mkdir()
    Path("unpacked/1.json").write_text("[]")
    assert "save all its outlines together" in bmsseg("measure unpacked a.tif").err[0]
    Path("masks").mkdir()
    for number, (x, y, width, height) in enumerate(boxes):
        inside = (abs(X - x - (width - 1) / 2) < width / 2) & (
            abs(Y - y - (height - 1) / 2) < height / 2
        )
        Image.fromarray(inside).save(f"masks/{number}.png")
    for labels in "a.json", "masks":
        bmsseg(f"measure {labels} a.tif --min-size 600 --exclude-border --save geojson")
        (feature,) = json.loads(Path("measured/a.regions.geojson").read_text())["features"]
        assert shapely.geometry.shape(feature["geometry"]).equals(shapely.box(60, 10, 90, 40))
        assert (feature["properties"]["label"], feature["properties"]["area"]) == (3, 900)


@pytest.mark.parametrize("channels", [1, 2])
def test_outlines_on_slices_that_are_frames_lie_on_their_frame(tmp_path, channels):
    film = np.zeros((3, channels, 20, 20), "u1")
    tifffile.imwrite(tmp_path / "a.tif", film, imagej=True, metadata={"axes": "ZCYX"})
    square = [[2, 2], [9, 2], [9, 9], [2, 9]]
    rois = [roifile.ImagejRoi.frompoints(square, z=z, t=0, name=f"at {z}") for z in (2, 1)]
    roifile.roiwrite(tmp_path / "a.zip", rois)
    features = box_features([(2, 2, 7, 7)] * 2, objectType="detection")
    for feature, z in zip(features, (2, 1), strict=True):
        feature["geometry"]["plane"] = {"z": z, "t": 0}
    (tmp_path / "a.json").write_text(json.dumps(features))
    for name in "a.zip", "a.json":
        table = from_labels(tmp_path / name, read_image(tmp_path / "a.tif", axes="TCYX")).table()
        assert (table["frame"].tolist(), table["label"].tolist()) == ([1, 2], [2, 1])


def test_labelmes_background_erases_earlier_shapes_and_its_size_is_limited(bmsseg):
    boxes = [("a", 10, 50), ("_background_", 30, 60), ("b", 35, 45)]
    shapes = [
        {"label": label, "shape_type": "rectangle", "points": [[low] * 2, [high] * 2]}
        for label, low, high in boxes
    ]
    Path("a.json").write_text(json.dumps({"shapes": shapes, "imageHeight": 64, "imageWidth": 64}))
    assert from_labels("a.json").table()["area"].tolist() == [1600 - 400, 100]
    assert "--max-pixels" in bmsseg("measure a.json --max-pixels 4000").err[0]


@pytest.mark.parametrize("flag", ["--min-size", "--max-size"])
def test_a_size_on_a_map_in_degrees_is_each_objects_own(bmsseg, flag):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.7, 0, 0, 0, -0.7, 85)}
    with rasterio.open("a.tif", "w", "GTiff", 150, 120, 1, dtype="uint16", **place) as file:
        file.write(NUMBERED, 1)
    corners = (([0, 0.7, 0.7, 0], [top - 0.7] * 2 + [top] * 2) for top in 85 - 0.7 * Y[:, 0])
    of_rows = np.array([Geod(ellps="WGS84").polygon_area_perimeter(*c)[0] for c in corners])
    large = np.bincount(NUMBERED.ravel(), of_rows[Y].ravel())[1:] > 1e12
    bmsseg(f"measure a.tif {flag} 1000000km2 --save table")
    expected = 1 + np.flatnonzero(large == (flag == "--min-size"))
    assert column("measured/a.table.csv", "label") == expected.tolist() and 0 < large.sum() < 20


@pytest.mark.slow
def test_folders_as_cellpose_and_imagexpress_leave_them(bmsseg):
    Path("plate/A1").mkdir(parents=True)
    tifffile.imwrite("plate/A1/w1.tif", IMAGE)
    tifffile.imwrite("plate/A1/w1_cp_masks.tif", NUMBERED)
    guid = "0A1B2C3D-0000-1111-2222-0A1B2C3D4E5F"
    for ending in "outlines_cp_masks", "dP_cp_masks", "cp_cellprob", "Thumb", f"thumb{guid}":
        tifffile.imwrite(f"plate/A1/w1_{ending}.tif", IMAGE[::4, ::4])
    assert "1 done" in bmsseg("measure plate plate").out
    assert len(rows_of("measured/table.csv")) == 20
    for flags in "", "--stack bands":
        assert bmsseg(f"batch plate {flags}").out.startswith("1 file in")


class TestEdits:
    def test_tables_and_pictures_follow_edited_labels(self):
        seg = from_labels(NUMBERED, IMAGE)
        seg.table()
        seg.labels[seg.labels == 2] = 1
        seg.labels[seg.labels == 20] = 0
        truth, present = seg.labels.copy(), [1, *range(3, 20)]
        assert seg.n_regions == 18 and seg.table()["label"].tolist() == present
        np.testing.assert_allclose(seg.table()["mean_1"], ndimage.mean(IMAGE, truth, present))
        np.testing.assert_array_equal(seg.mean_image() > 0, truth > 0)
        seg.labels = NUMBERED
        assert seg.n_regions == 20

    def test_edited_cells_are_refused(self):
        cells = from_labels(NUMBERED).grow(2)
        cells.labels[0, 0] = 1
        with pytest.raises(ValueError, match="labels were edited"):
            cells.table()

    def test_select_matches_a_series_by_its_index(self):
        pandas = pytest.importorskip("pandas")
        seg = from_labels(NUMBERED * 3, Picture(pixels=IMAGE))
        table = pandas.DataFrame(seg.table())
        wanted = table["label"][table["mean_1"] > 150].tolist()
        for rows in table, table.set_index("label"):
            keep = rows.sort_values("mean_1", ascending=False)["mean_1"] > 150
            assert seg.select(keep).table()["label"].tolist() == wanted
        with pytest.raises(ValueError, match="neither the table's row numbers nor its labels"):
            seg.select(table.set_index("mean_1")["area"] > 0)


@pytest.mark.parametrize("side", [0.013, 0.1, 0.3, 0.65, 7, 30])
@pytest.mark.parametrize(
    "options", [{}, {"hs": "auto"}, {"level": 0.5}, {"n_superpixels": 50}], ids=str
)
def test_a_scale_alone_changes_no_region(side, options):
    photo = read_image(Path(__file__).parents[2] / "images" / "photo.png").pixels[:150, :200]
    scaled = segment(photo, spacing=side, **options)
    np.testing.assert_array_equal(scaled.labels, segment(photo, **options).labels)


def test_markers_cannot_keep_a_largest_size():
    with pytest.raises(ValueError, match="whatever max_size says"):
        segment(IMAGE, markers=NUMBERED, max_size=500)
    with pytest.raises(ValueError, match="whatever max_size says"):
        segment(IMAGE, max_size=500).cut(markers=NUMBERED)

"""Other programs' labels and outlines, wherever labels, truth or a mask are taken."""

import base64
import json
import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import roifile
import shapely
import tifffile
from PIL import Image

from bmsseg import BmssegWarning, Picture, from_labels, read_image, score, segment, segment_folder
from tests.commands import PROJECT, rows_of, segmented
from tests.rasters import HS, PLACE, photograph

ORGANS = PROJECT.parent / "shared" / "labelled" / "organs" / "val"
SHAPE = (60, 90)
OUTLINES = [
    shapely.Polygon([(5.2, 4.1), (30.3, 8.2), (22.1, 30.4), (8.3, 25.1)]),
    shapely.Polygon([(40.1, 10.2), (80.3, 12.1), (75.2, 50.3), (45.4, 45.2)]),
    shapely.Polygon([(10.2, 40.3), (30.1, 38.2), (20.3, 55.1)]),
]
IMAGE = np.random.default_rng(0).integers(0, 255, SHAPE, np.uint8)


def filled(outlines, shape=SHAPE):
    y, x = np.indices(shape) + 0.5
    return sum(n * shapely.contains_xy(each, x, y) for n, each in enumerate(outlines, 1))


LABELS = filled(OUTLINES).astype(np.uint8)


def corners(outline):
    return shapely.get_coordinates(outline)[:-1]


def feature(outline, **properties):
    geometry = shapely.geometry.mapping(outline)
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def save_json(path, content, encoding="utf-8"):
    Path(path).write_text(json.dumps(content), encoding)
    return Path(path)


def as_rois(stem):
    rois = [roifile.ImagejRoi.frompoints(corners(each).astype("f4")) for each in OUTLINES]
    roifile.roiwrite(f"{stem}.zip", rois, name=["0012-0017", "b", "c"])
    return Path(f"{stem}.zip")


def as_qupath(stem):
    features = [feature(each, objectType="annotation") for each in OUTLINES]
    return save_json(f"{stem}.geojson", {"type": "FeatureCollection", "features": features})


def as_labelme(stem, encoding="utf-8"):
    shapes = [{"label": "cell", "points": corners(each).tolist()} for each in OUTLINES]
    content = {"shapes": shapes, "imageHeight": SHAPE[0], "imageWidth": SHAPE[1]}
    return save_json(f"{stem}.json", content, encoding)


def as_masks(stem):
    Path(stem, "masks").mkdir(parents=True)
    for number, name in enumerate(["m1", "m2", "m10"], 1):
        Image.fromarray(np.equal(LABELS, number)).save(f"{stem}/masks/{name}.png")
    return Path(stem)


def as_cellpose(stem):
    np.save(f"{stem}_seg.npy", {"masks": LABELS})
    Image.fromarray(LABELS).save(f"{stem}_cp_masks.png")
    return Path(f"{stem}_cp_masks.png")


def in_utf_16(stem):
    return as_labelme(stem, "utf-16")


each_form = pytest.mark.parametrize(
    "form", [as_rois, as_qupath, as_labelme, in_utf_16, as_masks, as_cellpose]
)


@each_form
def test_each_form_is_labels_truth_and_mask(form, tmp_path):
    path = form(tmp_path / "a")
    np.testing.assert_array_equal(from_labels(path, IMAGE).labels, LABELS)
    assert score(LABELS, path)["mean_ap"] == 1
    np.testing.assert_array_equal(segment(np.dstack([IMAGE] * 3), mask=path).labels > 0, LABELS > 0)


@each_form
@pytest.mark.parametrize("folder", ["images", "labels"])
def test_folders_pair_by_name_and_resume(form, folder, bmsseg):
    for name in ("images", folder):
        Path(name).mkdir(exist_ok=True)
    for stem in ("a", "b.v2"):
        Image.fromarray(IMAGE).save(f"images/{stem}.png")
        form(f"{folder}/{stem}")
    assert "2 done" in bmsseg(f"measure {folder} images --measures intensity").out
    assert "2 skipped" in bmsseg(f"measure {folder} images --measures intensity").out
    found = [(row["input"], float(row["sum_1"])) for row in rows_of("measured/table.csv")]
    sums = np.bincount(LABELS.ravel(), IMAGE.ravel())[1:]
    assert found == [(name, total) for name in ("a.png", "b.v2.png") for total in sums]


def test_the_data_science_bowls_layout(bmsseg):
    as_masks("set/x")
    Path("set/x/images").mkdir()
    Image.fromarray(IMAGE).save("set/x/images/x.png")
    assert bmsseg("measure set set").status == 0 and len(rows_of("measured/table.csv")) == 3
    assert bmsseg("measure set/x/masks set/x/images/x.png").out.startswith("3 objects")


@pytest.mark.skipif(not ORGANS.exists(), reason="needs the labelled set 'organs'")
@pytest.mark.filterwarnings("ignore::bmsseg.BmssegWarning")
def test_real_rois_are_their_makers_labels():
    scores = score(ORGANS / "labels", ORGANS / "rois")
    # The set's label images lie half a pixel from where ImageJ puts these ROIs.
    assert scores["true"] == 1003 and scores["f1"] > 0.98


@pytest.mark.parametrize("kind", ["labels", "rois", "geojson", "polygons"])
@pytest.mark.parametrize("name", ["turned.jpg", "map.tif", "film.tif"])
def test_our_own_outputs_come_back_as_they_were(bmsseg, kind, name):
    photo, turn = photograph(70, 90), Image.Exif()
    turn[0x0112] = 6
    Image.fromarray(photo).save("turned.jpg", exif=turn)
    with rasterio.open("map.tif", "w", "GTiff", 90, 70, 3, dtype="uint8", **PLACE) as file:
        file.write(photo.transpose(2, 0, 1))
    tifffile.imwrite("film.tif", photo.transpose(2, 0, 1), imagej=True, metadata={"axes": "TYX"})
    done = segmented(bmsseg, f"{name} --hr 0.05 --save labels,{kind}")
    np.testing.assert_array_equal(from_labels(done.files[kind], name).labels, done.labels)


def test_numbers_stay_and_labels_alone_have_no_intensities():
    seg = from_labels(np.array([[0, 70_000, 5], [5, 0, 2**31 - 2]]))
    table = seg.table("shape")
    assert table["label"].tolist() == [5, 70_000, 2**31 - 2] and "mean_1" not in table
    assert seg.labels[0, 1] == 70_000 and seg.overlay().shape == (2, 3, 3)
    for needs_image in (
        lambda: seg.table("intensity"),
        seg.mean_image,
        lambda: seg.grow(bands=[1]),
    ):
        with pytest.raises(ValueError, match="needs the image"):
            needs_image()


@pytest.mark.parametrize("axis", [0, -1])
def test_the_labels_tell_where_the_bands_are(axis):
    table = from_labels(LABELS, np.stack([IMAGE, IMAGE // 2, IMAGE], axis)).table()
    assert table["mean_2"][0] == pytest.approx((IMAGE // 2)[LABELS == 1].mean())


def test_still_labels_are_measured_in_every_frame():
    table = from_labels(LABELS, Picture(pixels=np.stack([IMAGE, 0 * IMAGE]), time_axis=0)).table()
    assert table["label"].tolist() == [1, 2, 3] * 2 and not table["mean_1"][3:].any()


def test_missing_pixels_enter_no_mean():
    with pytest.warns(BmssegWarning, match="no data.* 1 label entirely"):
        table = from_labels([[1, 1, 2]], [[4, np.nan, np.nan]]).table()
    assert (table["area"].tolist(), table["mean_1"].tolist()) == ([1], [4])


def test_measure_gives_every_output_and_drops_only_when_asked(bmsseg):
    labels = LABELS * 7
    labels[0, 0] = labels[59, 89] = 40
    Image.fromarray(labels).save("a_mask.png")
    Image.fromarray(IMAGE).save("a.png")
    kinds = "labels,cells,mean,overlay,table,polygons,geojson,rois,svg,cutout,preview,report"
    assert bmsseg(f"measure a_mask.png a.png --grow 2 --save {kinds}").status == 0
    np.testing.assert_array_equal(tifffile.imread("measured/a.labels.tif"), labels)
    outlines = shapely.from_wkb(pyogrio.raw.read("measured/a.polygons.gpkg")[2])
    assert shapely.area(outlines).tolist() == [np.sum(labels == n) for n in (7, 14, 21, 40)]
    bmsseg("measure a_mask.png --exclude-border --spacing 1,1 --unit mm --max-size 10cm2")
    assert [row["label"] for row in rows_of("measured/a_mask.table.csv")] == ["7", "21"]
    assert bmsseg("measure a_mask.png --min-size 1000 --max-size 1500").out.startswith("1 object ")
    assert "is an input" in bmsseg("measure measured/a.labels.tif --save labels").err[0]


def test_qupaths_detections_win_over_the_area_around_them(tmp_path):
    ring = OUTLINES[1].difference(shapely.box(55, 20, 65, 30))
    features = [
        feature(shapely.box(0, 0, 90, 60), objectType="annotation"),
        feature(shapely.MultiPolygon([OUTLINES[0], ring]), objectType="detection"),
    ]
    with pytest.warns(BmssegWarning, match="1 annotations are left out"):
        labels = from_labels(save_json(tmp_path / "a.geojson", features), IMAGE).labels
    np.testing.assert_array_equal(labels, filled([OUTLINES[0].union(ring)]))


def test_labelmes_shapes_and_groups(tmp_path):
    patch = base64.b64encode(imagecodecs.png_encode(np.tri(5, dtype="u1"))).decode()
    shapes = [
        {"label": "a", "group_id": 1, "shape_type": "rectangle", "points": [[8, 6], [2, 2]]},
        {"label": "a", "group_id": 1, "shape_type": "rectangle", "points": [[20, 2], [22, 4]]},
        {"label": "b", "shape_type": "circle", "points": [[50, 30], [50, 50]]},
        {"label": "b", "shape_type": "mask", "points": [[48, 28], [52, 32]], "mask": patch},
        {"label": "b", "shape_type": "point", "points": [[1, 1]]},
    ]
    with pytest.warns(BmssegWarning, match="1 points or lines"):
        areas = from_labels(save_json(tmp_path / "a.json", {"shapes": shapes}), IMAGE).table()[
            "area"
        ]
    assert areas.tolist() == [28, pytest.approx(400 * np.pi, rel=0.01), 15]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"shapes": [', "no valid JSON"),
        (b'{"images": []}', "neither GeoJSON nor labelme's"),
        (b'{"shapes": [], "imageHeight": 5, "imageWidth": 6}', "drawn on an image of 5 × 6"),
        (b'{"type": "Point", "coordinates": [1, 2]}', "only points or lines"),
        (json.dumps(feature(shapely.box(200, 200, 300, 300))).encode(), "no shape of"),
        (b"Iout\0\0", "damaged"),
        (b"PK\x03\x04abc", "damaged"),
        (imagecodecs.png_encode(LABELS[:50]), "must have their image's size"),
    ],
)
def test_bad_labels_get_one_line(bmsseg, content, words):
    Path("labels").write_bytes(content)
    Image.fromarray(IMAGE).save("a.png")
    done = bmsseg("measure labels a.png")
    assert done.status == 1 and len(done.err) == 1 and words in done.err[0]


def test_cellposes_pickle_is_refused_everywhere(bmsseg):
    as_cellpose("a")
    for line in ("measure a_seg.npy photo.png", "segment photo.png --mask a_seg.npy"):
        assert "Cellpose's pickle" in bmsseg(line).err[0]


@pytest.mark.parametrize("tiled", ["", "--tiled"])
@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", "EPSG:4326"), ("a.gpkg", "EPSG:3857"), ("a.shp", "EPSG:3035")]
)
def test_a_mask_in_any_system_covers_what_proj_says(bmsseg, name, crs, tiled):
    with rasterio.open("a.tif", "w", "GTiff", 700, 420, 3, dtype="uint8", **PLACE) as file:
        file.write(photograph().transpose(2, 0, 1))
    y, x = np.indices((420, 700)) + 0.5
    to_mask = pyproj.Transformer.from_crs(PLACE["crs"], crs, always_xy=True).transform
    centres = to_mask(5e5 + 10 * x, 4e6 - 10 * y)
    # Its long sides cross the image, and end thousands of kilometres away.
    far = np.transpose(to_mask([-1e6, 2.007e6, 5e5], [3.498e6, 4.498e6, 1e6]))
    middle = np.array(to_mask(5.035e5, 3.998e6))
    far[1] = 2 * middle - far[0]
    hole = np.transpose(to_mask([5.04e5, 5.06e5, 5.05e5], [3.997e6, 3.997e6, 3.996e6]))
    area = shapely.Polygon(far, [hole])
    if name == "a.geojson":
        save_json(name, feature(area))
    else:
        pyogrio.raw.write(name, shapely.to_wkb([area]), [], [], crs=crs, geometry_type="Polygon")
    used = segmented(bmsseg, f"a.tif --hs {HS} --mask {name} --save labels {tiled}").labels > 0
    assert 0.3 < used.mean() < 0.7 and (used != shapely.contains_xy(area, *centres)).sum() <= 3


def test_a_mask_that_is_elsewhere_or_on_a_map_alone_is_refused(bmsseg):
    shutil.copy(PROJECT / "tests" / "released" / "0.5.0" / "stripes.tif", ".")
    save_json("a.geojson", feature(shapely.box(100, 10, 101, 11)))
    for flags in ("", "--tiled"):
        assert "no shape of" in bmsseg(f"segment stripes.tif --mask a.geojson {flags}").err[-1]
    bmsseg("segment stripes.tif --save polygons")
    done = bmsseg("segment photo.png --mask segmented/stripes.polygons.gpkg")
    assert "the image is not georeferenced" in done.err[0]


def test_a_batch_redoes_its_work_when_the_outlines_change(tmp_path):
    (tmp_path / "in").mkdir()
    Image.fromarray(IMAGE).save(tmp_path / "in" / "a.png")
    statuses = []
    for outline in (OUTLINES[0], OUTLINES[0], OUTLINES[1]):
        mask = save_json(tmp_path / "in" / "aoi.geojson", feature(outline))
        statuses += [
            row.status for row in segment_folder(tmp_path / "in", tmp_path / "o", mask=mask)
        ]
    assert statuses == ["done", "skipped", "done"]
    np.testing.assert_array_equal(
        read_image(tmp_path / "o" / "a.labels.tif").pixels > 0, LABELS == 2
    )


def test_flags_for_reading_reach_the_labels(bmsseg):
    series = [LABELS * (count >= LABELS) for count in (2, 3)]
    for name, pages in {"labels.tif": series, "image.tif": [IMAGE] * 2}.items():
        with tifffile.TiffWriter(name, ome=True) as file:
            for page in pages:
                file.write(page)
    done = json.loads(bmsseg("measure labels.tif image.tif --series all --json").out)
    assert [each["regions"] for each in done["series"]] == [2, 3]
    tifffile.imwrite("film.tif", series)
    assert bmsseg("measure film.tif --axes TYX").out.startswith("5 objects")


def test_a_folder_of_cellposes_serves_other_images(bmsseg):
    for folder in ("cellpose", "stain"):
        Path(folder).mkdir()
        Image.fromarray(IMAGE).save(f"{folder}/a.png")
    as_cellpose("cellpose/a")
    assert bmsseg("measure cellpose stain").status == 0 and len(rows_of("measured/table.csv")) == 3


def test_what_may_be_meant_otherwise_is_told(tmp_path):
    with pytest.warns(BmssegWarning, match="255 surrounds the other"):
        np.testing.assert_array_equal(from_labels(255 * (LABELS != 1)).labels, LABELS == 1)
    here, east = ({"transform": (1.0, 0, x, 0, -1.0, 0)} for x in (0, 35))
    with pytest.warns(BmssegWarning, match="leaves out 2 labels"):
        from_labels(Picture(pixels=LABELS, **here), Picture(pixels=IMAGE, **east))
    features = [feature(each, objectType="detection") for each in OUTLINES]
    features[0]["geometry"]["plane"] = {"z": 2, "t": 0}
    with pytest.warns(BmssegWarning, match="several planes"):
        from_labels(save_json(tmp_path / "a.json", features), IMAGE)
    volume = from_labels(tmp_path / "a.json", np.stack([IMAGE] * 3), channel_axis=None)
    assert volume.table()["centroid_z"].tolist() == [2, 0, 0]

"""Sizes and distances with units, and the dropping of objects."""

import pickle

import numpy as np
import pytest
import rasterio
from skimage.segmentation import clear_border

from bmsseg import Picture, from_labels, read_image, segment, smooth
from bmsseg.base.units import quantity_of
from tests.commands import PROJECT, segmented
from tests.rasters import photograph

PHOTO = photograph(120, 160)
NUCLEI = read_image(PROJECT / "images" / "nuclei.png").pixels
SCALE = {"spacing": (0.5, 0.5), "unit": "um"}


@pytest.mark.parametrize(
    ("text", "amount", "power"),
    [
        *[(text, 2e-11, 2) for text in ("20um2", "20 µm²", "20μm^2", "2e1 Microns2")],
        ("5ha", 5e4, 2),
        ("1 acre", 43560 * 0.3048**2, 2),
        (".5km", 500, 1),
        ("2ml", 2e-6, 3),
        ("8fl", 8e-18, 3),
        ("30px", 30, 0),
    ],
)
def test_spellings(text, amount, power):
    assert quantity_of(text) == (pytest.approx(amount), power)


@pytest.mark.parametrize(
    "given_",
    [
        *(
            {"min_size": text}
            for text in ("5um", "-2um2", "20 furlongs", "um2", "1,5ha", "1e999ha")
        ),
        {"hs": "5um2"},
        {"hs": "0um"},
        {"unit": "parsec"},
    ],
)
def test_nonsense_is_refused_by_name(given_):
    with pytest.raises(ValueError, match=f"{next(iter(given_))} must be"):
        segment(PHOTO, **SCALE | given_)


def test_units_give_what_pixels_give():
    seg = segment(PHOTO, **SCALE, hs="3um", min_size="10um2", max_size="0.0005mm2")
    assert (seg.settings["min_size"], seg.settings["max_size"]) == (40, 2000)
    np.testing.assert_array_equal(
        seg.labels, segment(PHOTO, hs=6, min_size=40, max_size=2000).labels
    )
    np.testing.assert_array_equal(smooth(PHOTO, **SCALE, hs="3um"), smooth(PHOTO, hs=6))
    found = segment(NUCLEI, model="nuclei", **SCALE, diameter="20um")
    np.testing.assert_array_equal(found.labels, segment(NUCLEI, model="nuclei", diameter=40).labels)


def test_a_scale_alone_changes_no_region():
    seg = segment(PHOTO, spacing=(0.04, 0.04), unit="mm")
    np.testing.assert_array_equal(seg.labels, segment(PHOTO).labels)
    np.testing.assert_allclose(seg.table()["area_mm2"], seg.table()["area"] * 0.0016)


def test_a_files_own_scale_is_used():
    picture = Picture(pixels=PHOTO, channel_axis=-1, spacing=(100, 100), unit="nm")
    assert segment(picture, min_size="0.3um2").settings["min_size"] == 30


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:32633", (10, 0, 5e5, 0, -10, 4e6)),
        ("EPSG:4326", (2e-4, 0, 10, 0, -1e-4, 60)),
        ("EPSG:3857", (20, 0, 0, 0, -20, 8.4e6)),
        ("EPSG:2263", (30, 0, 1e6, 0, -30, 2e5)),
    ],
)
def test_hectares_are_those_of_the_ground(tmp_path, crs, transform):
    place = {"crs": crs, "transform": rasterio.Affine(*transform)}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 160, 120, 3, dtype="uint8", **place
    ) as file:
        file.write(PHOTO.transpose(2, 0, 1))
    seg = segment(read_image(tmp_path / "a.tif"), min_size="1ha")
    table = seg.table()
    pixel = table["area_m2"].sum() / table["area"].sum()
    assert table["area_m2"].min() >= 1e4 and abs(seg.settings["min_size"] - 1e4 / pixel) < 1.1


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--min-size 20um2", "--min-size 20um2 cannot be converted for this image"),
        ("--hs 5um --spacing 1,1", "--spacing 0.5,0.5 --unit um"),
        ("--min-size 50ha", "no georeferencing or scale"),
        ("--hs 30m", "--spacing 10,10 --unit m"),
        ("--unit mm", "names the unit of spacing"),
        ("--spacing 1,1 --unit um --min-size 5um3", "give an area"),
        ("--spacing 1,1 --unit mm --model nuclei --max-size 5um2", "less than a pixel"),
    ],
)
def test_what_cannot_be_converted_says_how_to_give_a_scale(bmsseg, flags, words):
    done = bmsseg(f"segment photo.png {flags}")
    assert done.status == 1 and len(done.err) == 1 and words in done.err[0]


def test_a_minimum_over_the_whole_image_warns(bmsseg):
    done = bmsseg("segment photo.png --min-size 50ha --spacing 0.5,0.5 --unit um")
    assert done.status == 0 and len(done.err) == 1 and "more than the whole image" in done.err[0]
    assert bmsseg("segment photo.png --min-size 1ha --spacing 10,10 --unit m").err == []


def test_polygons_of_an_image_without_a_map_warn(bmsseg):
    done = bmsseg("segment photo.png --save polygons --spacing 10,10 --unit m")
    assert done.status == 0 and len(done.err) == 1 and "not georeferenced" in done.err[0]


def test_border_and_oversized_objects_go_and_the_rest_count_from_one():
    everything = segment(NUCLEI, model="nuclei").labels
    areas = np.bincount(everything.ravel())
    limit = int(np.median(areas[1:]))
    expected = clear_border(everything) * (areas[everything] <= limit)
    seg = segment(NUCLEI, model="nuclei", exclude_border=True, max_size=limit)
    assert 5 < seg.n_regions == seg.labels.max() < np.count_nonzero(areas <= limit)
    np.testing.assert_array_equal(seg.labels, np.unique(expected).searchsorted(expected))


def test_a_selection_keeps_numbers_rows_and_neighbours():
    film = Picture(pixels=np.stack([PHOTO, PHOTO[::-1]]), channel_axis=-1, time_axis=0)
    seg = segment(film)
    table = seg.table("shape")
    keep = np.random.default_rng(0).random(seg.n_regions) < 0.5
    some = pickle.loads(pickle.dumps(seg.select(keep)))
    np.testing.assert_array_equal(some.labels, seg.labels * np.append(False, keep)[seg.labels])
    np.testing.assert_equal(some.table("shape"), {n: column[keep] for n, column in table.items()})
    assert (some.graph() != seg.graph()[keep][:, keep]).nnz == 0
    assert not some.mean_image()[some.labels == 0].any()
    with pytest.raises(ValueError, match="no merge tree"):
        some.cut(level=0.5)


def test_nothing_left_still_has_every_column_and_file(bmsseg):
    seg = from_labels([[1, 2]], [[3, 4]])
    none = seg.select([False, False]).grow(2).table(["shape", "intensity"])
    assert {"solidity", "cell_area", "cytoplasm_sum_1"} < none.keys() and not len(none["label"])
    kinds = "labels,mean,overlay,table,polygons,geojson,rois,svg,report"
    done = segmented(bmsseg, f"photo.png --exclude-border --save {kinds} --smooth-outlines")
    assert done.regions == 0 and "leaves nothing" in done.warnings[0]


@pytest.mark.parametrize("keep", [[True], [1, 2], [[True, False]]])
def test_select_takes_only_a_bool_for_each_row(keep):
    with pytest.raises(ValueError, match="True or False for each of the 2 rows"):
        from_labels([[1, 2]]).select(keep)


def test_regions_on_a_world_map_cannot_keep_an_area():
    place = {"transform": (2.0, 0, -160, 0, -1.4, 84), "crs": "EPSG:4326", "unit": "degree"}
    with pytest.raises(ValueError, match="differ much in their area"):
        segment(Picture(pixels=PHOTO, channel_axis=-1, **place), min_size="1e6km2")

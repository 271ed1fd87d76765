"""Sets of OME-TIFF files, scales, times and names, as the programs that write them mean them."""

import csv
import json
import os
import shutil
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from bmsseg import Picture, from_labels, read_image
from tests.commands import segmented

PLANE = np.full((32, 40), 40, np.uint8)
PLANE[8:20, 8:20] = 200
FILM = np.stack([np.roll(PLANE, 2 * frame, 1) for frame in range(4)])
OME = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {}>{}</OME>'


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(pixels=PLANE, **how):
    tifffile.imwrite("a.tif", pixels, **{"photometric": "minisblack", **how})
    return read_image("a.tif")


def save_plate(planes=1, root_uuid=True, master=None):
    """Three wells, with a file for each plane. Well n has pixels of n + 1 µm."""
    images = "".join(
        f'<Image ID="Image:{well}" Name="A{well}"><Pixels DimensionOrder="XYZCT" Type="uint8" '
        f'SizeX="40" SizeY="32" SizeZ="{planes}" SizeC="1" SizeT="1" PhysicalSizeZ="5" '
        f'PhysicalSizeX="{well + 1}" PhysicalSizeY="{well + 1}"><Channel Name="Grün {well}"/>'
        + "".join(
            f'<TiffData IFD="0" FirstZ="{z}"><UUID FileName="A{well}_{z}.ome.tif">'
            f"urn:uuid:{well}{z}</UUID></TiffData>"
            for z in range(planes)
        )
        + "</Pixels></Image>"
        for well in range(3)
    )
    for well, z in np.ndindex(3, planes):
        name, uuid = f"A{well}_{z}.ome.tif", f'UUID="urn:uuid:{well}{z}"' * root_uuid
        body = f'<BinaryOnly MetadataFile="{master}"/>' if master not in (None, name) else images
        text = OME.format(uuid, body).encode()
        tifffile.imwrite(name, PLANE + 10 * well + z, description=text, metadata=None)
    Path("plate.companion.ome").write_text(OME.format('UUID="urn:uuid:9"', images), "utf-8")


def assert_is_well(name, well, planes=1):
    picture = read_image(name)
    truth = np.squeeze([PLANE + 10 * well + z for z in range(planes)])
    np.testing.assert_array_equal(picture.pixels, truth)
    assert (picture.spacing[-1], picture.band_names) == (well + 1, (f"Grün {well}",))


@pytest.mark.filterwarnings("error::bmsseg.BmssegWarning")
@pytest.mark.parametrize("master", [None, "plate.companion.ome", "A0_0.ome.tif"])
@pytest.mark.parametrize("root_uuid", [True, False])
@pytest.mark.parametrize("planes", [1, 2])
def test_each_file_of_a_plate_gives_its_own_well(planes, root_uuid, master):
    save_plate(planes, root_uuid, master)
    for well, z in np.ndindex(3, planes):
        assert_is_well(f"A{well}_{z}.ome.tif", well, planes)


def test_a_well_that_was_copied_alone_under_the_name_of_another():
    save_plate()
    Path("alone").mkdir()
    assert_is_well(shutil.copy("A2_0.ome.tif", "alone/A0_0.ome.tif"), 2)


def test_a_well_that_lacks_a_plane_is_refused():
    save_plate(2)
    Path("A1_0.ome.tif").unlink()
    assert_is_well("A2_1.ome.tif", 2, 2)
    with pytest.raises(ValueError, match="planes are missing"):
        read_image("A1_1.ome.tif")


@pytest.mark.parametrize(
    ("per_unit", "unit"), [(72, "inch"), (95.9866, "inch"), (600, "inch"), (300 / 2.54, "cm")]
)
def test_dpi_in_imagej_is_no_scale(per_unit, unit):
    picture = saved(imagej=True, resolution=(per_unit,) * 2, metadata={"unit": unit})
    assert (picture.spacing, picture.unit) == (None, None)


def test_dpi_in_ome_is_no_scale():
    sizes = {"PhysicalSizeX": 352.7778, "PhysicalSizeY": 352.7778}
    assert saved(ome=True, metadata=sizes).spacing is None


@pytest.mark.parametrize(("per_unit", "unit"), [(83.5, "inch"), (50800, "inch"), (72, "mm")])
def test_a_scale_that_somebody_set(per_unit, unit):
    picture = saved(imagej=True, resolution=(per_unit,) * 2, metadata={"unit": unit})
    assert (picture.spacing, picture.unit) == (pytest.approx((1 / per_unit,) * 2), unit)


@pytest.mark.parametrize("unit", ["px", "pixels", "Pixel", "a.u."])
def test_pixels_are_no_unit(unit):
    in_imagej = saved(imagej=True, resolution=(2, 2), metadata={"unit": unit})
    sizes = {f"PhysicalSize{a}{end}": v for a in "XY" for end, v in [("", 2), ("Unit", unit)]}
    assert in_imagej.unit is saved(ome=True, metadata=sizes).unit is None


def test_a_depth_that_nobody_set():
    said = {"axes": "ZYX", "unit": "um"}
    assert saved(FILM, imagej=True, resolution=(4, 4), metadata=said).spacing is None
    assert read_image("a.tif", project="max").spacing == (0.25, 0.25)
    assert read_image("a.tif", axes="TYX").spacing == (0.25, 0.25)


def test_sizes_of_1_that_stand_for_none():
    mrcfile, nibabel = pytest.importorskip("mrcfile"), pytest.importorskip("nibabel")
    mrcfile.write("a.mrc", FILM.astype("f4"), voxel_size=1)
    nibabel.Nifti1Image(FILM, np.eye(4)).to_filename("a.nii")
    nibabel.Nifti1Image(FILM, np.diag([-1, 1, 1, 1])).to_filename("b.nii")
    assert [read_image(name).unit for name in ("a.mrc", "a.nii", "b.nii")] == [None, None, "mm"]


def test_signed_values_from_imagej():
    values = PLANE.astype(np.int16) - 100
    said = {"cf": 0, "c0": -32768.0, "c1": 1.0, "vunit": "Gray Value"}
    picture = saved((values + np.int32(32768)).astype("u2"), imagej=True, metadata=said)
    np.testing.assert_array_equal(picture.pixels, values, strict=True)


def test_a_calibration_curve_in_tiles(bmsseg):
    saved(imagej=True, metadata={"cf": 21, "vunit": "Uncalibrated OD"})
    done = segmented(bmsseg, "a.tif --tiled --save table")
    np.testing.assert_allclose(done.table["mean_1"], np.log10(255 / np.array([40, 200])))


def metaseries(state):
    fields = [("state", "bool", state), ("x", "float", 0.5), ("y", "float", 0.25)]
    props = "".join(
        f'<prop id="spatial-calibration-{name}" type="{kind}" value="{value}"/>'
        for name, kind, value in [*fields, ("units", "string", "um")]
    )
    text = f"<MetaData><PlaneInfo>{props}</PlaneInfo></MetaData>"
    return {"software": "MetaSeries", "description": text}


def tagged(code, text):
    return {"extratags": [(code, "s", 0, text.encode("cp1252"), True)]}


@pytest.mark.parametrize(
    ("how", "spacing"),
    [
        (tagged(34682, "[Scan]\r\nPixelWidth=5e-008\r\nPixelHeight=4e-008\r\n"), (0.04, 0.05)),
        (tagged(34682, "[User]\r\nUser=a\r\n"), None),
        (tagged(34118, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 25 nm\r\n"), (0.025,) * 2),
        (tagged(34118, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 1.5 µm\r\n"), (1.5, 1.5)),
        (metaseries("on"), (0.25, 0.5)),
        (metaseries("off"), None),
    ],
)
def test_the_pixel_size_of_instruments(how, spacing):
    picture = saved(metadata=None, **how)
    assert (picture.spacing, picture.unit) == (spacing, spacing and "µm")


def test_the_pixel_size_of_metamorphs_stk():
    """Its first tag pairs a number with a value, or with the place of one in the file."""
    record = struct.pack("<5I3s", 1, 2, 1, 4, 3, b"um\0")
    planes = (33629, "2I", 3, (0, 1, 2451545, 0, 2451545, 0), True)

    def write(at):
        pairs = (33628, "I", 8, (3, 1, 4, at, 5, at + 8, 6, at + 16), True)
        tifffile.imwrite("a.tif", PLANE, metadata=None, extratags=[pairs, planes])
        content = bytearray(Path("a.tif").read_bytes())
        with tifffile.TiffFile("a.tif") as tiff:  # the tags count pairs and planes, not numbers
            for code, count in [(33628, 4), (33629, 1)]:
                content[tiff.pages.first.tags[code].offset + 4] = count
        return Path("a.tif").write_bytes(content + record) - len(record)

    write(write(8))
    assert read_image("a.tif").spacing == (0.25, 0.5)


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [("minutes", 60), ("Min.", 60), ("secs", 1), ("hrs", 3600), ("days", 86400), ("ms", 1e-3),
     ("\\u00B5s", 1e-6), ("frames", None)],
)  # fmt: skip
def test_units_of_time_as_they_are_typed(unit, seconds):
    said = {"axes": "TYX", "finterval": 1, "tunit": unit}
    assert saved(FILM, imagej=True, metadata=said).interval == seconds


def stamped(minutes):
    """The second channel of each frame is a little later."""
    times = {"DeltaT": np.add.outer(minutes, [0, 0.1]).ravel().tolist(), "DeltaTUnit": ["min"] * 8}
    said = {"axes": "TCYX", "TimeIncrement": 7, "Plane": times}
    return saved(np.stack([FILM] * 2, 1), ome=True, metadata=said)


def test_measured_times_overrule_the_increment():
    picture = stamped([5, 7, 9, 11])
    assert (picture.interval, picture.times) == (120, None)
    assert stamped([0, 0, 0, 0]).interval == 7


def test_tracks_follow_uneven_times():
    picture = stamped([5, 6, 7, 15])
    tracked = from_labels((FILM > 99).astype(int), picture).track()
    tracks = tracked.track_table()
    assert picture.interval is None and tracked.table()["time_s"].tolist() == [0, 60, 120, 600]
    assert (tracks["duration_s"].tolist(), tracks["speed_px_per_s"].tolist()) == ([600], [0.01])


def save_zarr(scale, unit, shared=(), name=lambda name: {"name": name}):
    zarr = pytest.importorskip("zarr")
    systems = [
        {"name": system, "axes": [{"name": a, "type": "space", **own} for a in "zyx"]}
        for system, own in [("world", {"unit": "nanometer"}), ("own", unit)]
    ]
    root, levels = zarr.open_group("a.zarr", mode="w", zarr_format=3), []
    for step in (1, 2):
        root.create_array(f"s{step}", data=FILM[:, ::step, ::step])
        steps = [
            {"type": "scale", "scale": np.multiply(scale, [1, step, step]).tolist()},
            {"type": "translation", "translation": [0, 0, 0]},
        ]
        both = {"type": "sequence", "transformations": steps, "output": name("own")}
        levels.append({"path": f"s{step}", "coordinateTransformations": [both]})
    onward = [
        {"type": "scale", "scale": s, "input": name("own"), "output": name("world")} for s in shared
    ]
    pyramid = {
        "coordinateSystems": systems,
        "datasets": levels,
        "coordinateTransformations": onward,
    }
    root.attrs["ome"] = {"version": "0.6", "multiscales": [pyramid]}
    picture = read_image("a.zarr", resolution=1)
    np.testing.assert_array_equal(picture.pixels, FILM[:, ::2, ::2])
    return picture.spacing, picture.unit


def test_ome_zarr_0_6():
    physical = {"unit": "micrometer"}
    assert save_zarr([2, 0.5, 0.5], physical, [[9, 9, 9]]) == ((2, 1, 1), "micrometer")
    assert save_zarr([2, 0.5, 0.5], physical, name=str) == ((2, 1, 1), "micrometer")
    assert save_zarr([1, 1, 1], {}, [[9, 3, 3]]) == ((9, 6, 6), "nanometer")
    assert save_zarr([1, 1, 1], {}) == (None, None)


@pytest.mark.parametrize(("axes", "along"), [("ZYX", "z"), ("ZCYX", "z"), ("TYX", "t")])
def test_geojson_lies_on_the_axis_that_qupath_sees(bmsseg, axes, along):
    film = np.stack([FILM] * 2, 1) if "C" in axes else FILM
    saved(film, imagej=True, metadata={"axes": axes})
    done = segmented(bmsseg, "a.tif --axes TYX --save geojson")
    features = json.loads(Path(done.files["geojson"]).read_text())["features"]
    assert [each["geometry"]["plane"] for each in features] == [
        {"c": -1, "z": 0, "t": 0, along: frame} for frame in range(4) for _ in range(2)
    ]


def test_bands_in_any_script_name_their_columns(bmsseg):
    pyogrio = pytest.importorskip("pyogrio")
    names = ["β-actin", "δ-actin", "Gru\N{COMBINING DIAERESIS}n", "हरा"]
    words = ["β_actin", "δ_actin", "Grün", "हरा"]
    pixels = np.stack([np.full_like(PLANE, n) for n in range(4)])
    saved(pixels, ome=True, metadata={"axes": "CYX", "Channel": {"Name": names}})
    tifffile.imwrite("labels.tif", (PLANE > 99).astype("u2"))
    done = bmsseg("measure labels.tif a.tif --grow 2 --save table,polygons,geojson -o out")
    assert done.status == 0, done.err
    table, package, outlines = (
        next(Path("out").glob(f"*.{e}")) for e in ("csv", "gpkg", "geojson")
    )
    about, *_, columns = pyogrio.raw.read(package)
    for row in (
        next(csv.DictReader(table.read_text("utf-8").splitlines())),
        {name: column[0] for name, column in zip(about["fields"], columns, strict=True)},
        json.loads(outlines.read_text())["features"][0]["properties"]["measurements"],
    ):
        for part in ("", "cell_", "cytoplasm_"):
            assert [float(row[f"{part}mean_{word}"]) for word in words] == [0, 1, 2, 3]


def test_a_batch_with_such_names_has_a_table_for_excel(bmsseg):
    Path("in").mkdir()
    tifffile.imwrite("in/a.ome.tif", PLANE, metadata={"Channel": {"Name": ["Grün"]}})
    assert bmsseg("batch in --save table -o out").status == 0
    assert "mean_Grün" in Path("out/table.excel.csv").read_text("utf-8-sig")


@pytest.mark.filterwarnings("ignore:.*not georeferenced", "ignore:'crs' was not provided")
@pytest.mark.parametrize(
    "name", ["final!", "a;b", *(["zip:a", os.fsdecode(b"\xe9")] if sys.platform == "linux" else [])]
)
def test_polygons_by_a_path_that_pyogrio_would_parse(monkeypatch, name):
    pyogrio = pytest.importorskip("pyogrio")
    from bmsseg.io.writers import polygons
    from bmsseg.pipeline.segmentation import result_of

    monkeypatch.setattr(polygons, "_LEAST_BATCH", 0)
    labels, path = np.zeros((2, *PLANE.shape), int), Path(name, f"{name}.gpkg")
    labels[0, 2:9, 2:9], labels[1, 12:19, 12:19] = 7, 8
    path.parent.mkdir()
    batches = result_of(from_labels(Picture(pixels=labels, time_axis=0))).outlines(Path())
    columns = {"label": np.array([7, 8])}
    polygons.write_polygons(path, batches, columns, Picture(pixels=PLANE), in_pieces=False)
    about, _, shapes, fields = pyogrio.raw.read(shutil.copy(path, "copy.gpkg"))
    pyogrio.raw.write("a.shp", shapes, fields, about["fields"], geometry_type="Polygon")
    for part in Path().glob("a.*"):
        part.rename(path.with_suffix(part.suffix))
    for suffix in (".gpkg", ".shp"):
        found = from_labels(path.with_suffix(suffix), PLANE).labels
        np.testing.assert_array_equal(found, labels.sum(0))

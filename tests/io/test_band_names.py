"""Band names: read from each format that has them, taken by `bands`, and kept in the outputs."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyogrio
import pytest
import rasterio
import tifffile
import xarray
import zarr

from benchmarks import drawn
from bmsseg import Picture, read_image, segment
from bmsseg.image.bands import band_indices, nuclear_band
from bmsseg.io.formats.lif import _dyes
from tests.commands import PROJECT, segmented
from tests.platforms import czi, needs_czi

NUCLEI, _ = drawn.nuclei((96, 96), [22] * 5)
NAMES = "GFP", "DAPI", "Cy5 (far red)"
STACK = np.stack([NUCLEI.T, NUCLEI, NUCLEI[::-1]]).astype(np.uint16)
FIELD_FILES = PROJECT.parent / "shared" / "field-files" / "microscopy"


def ome_tiff(path):
    tifffile.imwrite(path, STACK, ome=True, metadata={"axes": "CYX", "Channel": {"Name": NAMES}})


def imagej(**fields):
    return lambda path: tifffile.imwrite(
        path, STACK, imagej=True, metadata={"axes": "CYX"} | fields
    )


def geotiff(path, **place):
    place = place or {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    with rasterio.open(path, "w", "GTiff", 96, 96, 3, dtype="uint16", **place) as raster:
        raster.write(STACK)
        raster.descriptions = NAMES


def zeiss(path):
    with czi.create_czi(str(path)) as file:
        for channel, plane in enumerate(STACK):
            file.write(plane[..., None], plane={"C": channel})
        file.write_metadata(channel_names=dict(enumerate(NAMES)))


def ome_zarr(path):
    axes = [{"name": "c", "type": "channel"}, *({"name": n, "type": "space"} for n in "yx")]
    ome = {"multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}]}
    ome["omero"] = {"channels": [{"label": name} for name in NAMES]}
    zarr.create_group(path, attributes={"ome": ome}).create_array("0", data=STACK)


def labelled_array():
    return xarray.DataArray(STACK, {"band": list(NAMES)}, ("band", "y", "x"), "image")


WRITERS = {
    "OME-TIFF": ome_tiff,
    "ImageJ": imagej(Labels=list(NAMES)),
    "Bio-Formats": imagej(
        Labels=[f"c:{n}/3 - a.czi" for n in (1, 2, 3)],
        Info="".join(
            f"Information|Image|Channel|Name #{n} = {x}\n" for n, x in enumerate(NAMES, 1)
        ),
    ),
    "Micro-Manager": imagej(Info=json.dumps({"ChNames": NAMES})),
    "GeoTIFF": geotiff,
    "GDAL without a place": lambda path: geotiff(path, crs=None),
    "CZI": zeiss,
    "OME-Zarr": ome_zarr,
    "xarray's Zarr": lambda path: labelled_array().to_zarr(path, zarr_format=2),
}


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[needs_czi] * (k == "CZI")) for k in WRITERS]
)
def test_names_are_read(tmp_path, kind):
    WRITERS[kind](tmp_path / "a")
    picture = read_image(tmp_path / "a")
    assert picture.band_names == NAMES
    np.testing.assert_array_equal(picture.pixels[..., 1], NUCLEI)


@pytest.mark.skipif(not FIELD_FILES.is_dir(), reason="needs the public files from microscopes")
@pytest.mark.parametrize(
    ("name", "names"),
    [
        ("032113-18.lsm", ("DAPI", "Alexa Fluor 546", "T PMT-T2")),
        ("example-multichannel.nd2", ("Mono", "DAPI", "FITC BP", "TRITC BP")),
        ("hela-cells.tif", None),
        ("xyt_8bit_polyp.tif", None),
    ],
)
def test_the_names_in_real_files(name, names):
    assert read_image(FIELD_FILES / name).band_names == names


def test_leica_names_its_dyes_by_channel_or_by_detector():
    def dyes(text):
        return _dyes(ElementTree.fromstring(f"<Element>{text}</Element>"))

    dye = "<ChannelProperty><Key>DyeName</Key><Value>Leica/DAPI</Value></ChannelProperty>"
    channels = f"<ChannelDescription/><ChannelDescription>{dye}</ChannelDescription>"
    assert dyes(f"<ImageDescription><Channels>{channels}</Channels></ImageDescription>") == [
        "",
        "DAPI",
    ]
    assert dyes(
        """<Attachment><ATLConfocalSettingDefinition>
        <Spectro><MultiBand Channel="1" DyeName="GFP"/>
        <MultiBand Channel="2" DyeName="Cy5"/></Spectro>
        <DetectorList><Detector Channel="1" IsActive="0"/><Detector Channel="2" IsActive="1"/>
        </DetectorList></ATLConfocalSettingDefinition></Attachment>"""
    ) == ["Cy5"]


def test_names_go_when_the_channels_become_another_axis(tmp_path):
    ome_tiff(tmp_path / "a.tif")
    assert read_image(tmp_path / "a.tif", axes="TYX").band_names is None


def test_a_name_picks_the_band_of_its_number():
    expected = segment(NUCLEI.astype(np.uint16)).labels
    for image in (
        labelled_array(),
        Picture(pixels=np.dstack(STACK), channel_axis=-1, band_names=NAMES),
    ):
        np.testing.assert_array_equal(segment(image, bands=["DAPI"]).labels, expected)
    assert band_indices(["dapi", 1, "Cy5"], NAMES) == (1, 0, 2)
    assert band_indices([488, 1], ["405", "488"]) == (1, 0)
    assert band_indices(["blue"], [""] * 3) == (2,)
    assert band_indices(["B1"], ["B11", "B1"]) == (1,)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["GFP", "RFP"], "bands are 1 GFP, 2 RFP"),
        (["", ""], "does not name its bands.*1 to 2"),
        (["DAPI a", "DAPI b"], "several bands are called"),
    ],
)
def test_a_name_that_picks_no_one_band_is_refused(names, message):
    with pytest.raises(ValueError, match=message):
        band_indices(["DAPI"], names)


@pytest.mark.parametrize("name", ["DAPI", "Hoechst33342", "405_dapi", "DRAQ5", "H2B-GFP", "Nuclei"])
def test_nuclear_stains_are_known_by_name(name):
    assert nuclear_band(["Nucleoli", name, "nuclear pores", "mtDNA", "Actin"]) == 1
    assert nuclear_band([name, "DAPI"]) is None


@pytest.mark.parametrize("tiled", ["", "--tiled"])
def test_the_nuclear_stain_is_taken_and_told(bmsseg, tiled):
    ome_tiff("a.tif")
    done = segmented(bmsseg, f"a.tif --model nuclei {tiled}")
    assert "DAPI is taken" in done.warnings[0] and done.settings["bands"] == ["DAPI"]
    np.testing.assert_array_equal(done.labels, segment(NUCLEI, model="nuclei").labels)
    assert not segmented(bmsseg, "a.tif --model nuclei --bands DAPI").warnings


def test_other_stains_are_listed():
    def nuclei(*names):
        pixels = np.dstack(STACK[: len(names)])
        return segment(Picture(pixels=pixels, channel_axis=-1, band_names=names), model="nuclei")

    with pytest.raises(ValueError, match=r"several stains \(1 A, 2 B, 3 C\).*the option bands"):
        nuclei("A", "B", "C")
    with pytest.raises(ValueError, match=r"\(1 A, 2 B\).*the option bands"):
        nuclei("A", "B")


@pytest.mark.parametrize("tiled", ["", "--tiled"])
@pytest.mark.parametrize(
    "write", [imagej(Labels=list(NAMES), unit="um"), geotiff], ids=["ij", "geo"]
)
def test_outputs_keep_the_names(bmsseg, write, tiled):
    write("a.tif")
    Path("a.toml").write_text("bands = ['DAPI', 'GFP']")
    done = segmented(bmsseg, f"a.tif --settings a.toml --save mean,table,polygons {tiled}")
    assert (done.band_names, done.settings["bands"]) == (list(NAMES), ["DAPI", "GFP"])
    np.testing.assert_array_equal(done.table["mean_Cy5_far_red"], done.table["mean_3"])
    assert "std_DAPI" in pyogrio.read_info(done.files["polygons"])["fields"]
    if write is geotiff:
        with rasterio.open(done.files["mean"]) as raster:
            assert raster.descriptions == NAMES
    else:
        with tifffile.TiffFile(done.files["mean"]) as tiff:
            assert tiff.imagej_metadata["Labels"] == list(NAMES)


def test_odd_names_cannot_replace_a_column():
    names = "2", "a b", "A-B", "=1+1"
    table = segment(
        Picture(pixels=np.ones((4, 4, 4)) * range(4), channel_axis=-1, band_names=names)
    ).table()
    assert [name for name in table if "mean" in name] == [
        *(f"mean_{n}" for n in range(1, 5)),
        "mean_1_1",
    ]
    assert table["mean_2"].tolist() == [1]

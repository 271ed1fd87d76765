"""Real files from microscopes, scanners and maps, against each format's reference reader."""

import warnings
from pathlib import Path

import czifile
import imagecodecs
import liffile
import mrcfile
import nd2
import netCDF4
import nibabel
import numpy as np
import openslide
import pytest
import rasterio
import SimpleITK
import tifffile
from PIL import Image

from bmsseg import read_image
from bmsseg.io.opening import open_image
from bmsseg.io.read_options import ReadOptions
from tests.commands import segmented
from tests.platforms import needs_czi

ROOT = Path(__file__).parents[3] / "shared" / "field-files"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not ROOT.is_dir(), reason="the field files are not beside the checkout"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]


def by_gdal(path):
    with rasterio.open(path) as raster:
        return np.moveaxis(raster.read(), 0, -1).squeeze()


def by_itk(path):
    if path.is_dir():
        return SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)))
    return SimpleITK.ReadImage(path)


def by_itk_array(path):
    return SimpleITK.GetArrayFromImage(by_itk(path)).squeeze()


def by_nibabel(path):
    return nibabel.load(path).get_fdata().T


def by_netcdf(name):
    def read(path):
        with netCDF4.Dataset(path) as file:
            return np.asarray(file[name][:]).squeeze()

    return read


def by_czifile(scene):
    def read(path):
        with czifile.CziFile(path) as file:
            if hasattr(file, "scenes"):  # its newer versions, which need Python 3.12
                return file.scenes[scene].asarray()
            return file.asarray().squeeze()[scene]

    return read


def by_openslide(path):
    with openslide.OpenSlide(path) as slide:
        return np.array(slide.read_region((0, 0), 0, slide.dimensions))[..., :3]


def by_libjxl(path):
    return imagecodecs.jpegxl_decode(path.read_bytes())


def by_pillow(path):
    with Image.open(path) as image:
        return np.array(image)


def moved(read, source, target=-1):
    return lambda path: np.moveaxis(read(path), source, target)


def encoded_as_srgb(path):
    """libjxl leaves a lossy file with a profile in linear light (IEC 61966-2-1 has the curve)."""
    light = imagecodecs.jpegxl_decode(Path(path).read_bytes()) / 255
    coded = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (5 / 12) - 0.055)
    return np.rint(255 * coded).astype(np.uint8)


UM, LIF = "µm", "microscopy/LeicaLASX_wavelength-sweep_example.lif"
CZI = "microscopy/xyz__multiple_images.czi"
# A name, options, the reference, its spacing and unit, and what is to be said of it.
FILES = [
    ("microscopy/blobs.tif", {}, tifffile.imread, None, ""),
    ("microscopy/xy_8bit_glialcells.tif", {}, tifffile.imread, None, ""),
    ("microscopy/Bead_Image1_crop.tif", {}, tifffile.imread, (0.125, 0.022492, 0.022492, UM), ""),
    ("microscopy/hela-cells.tif", {}, tifffile.imread, (0.051493, 0.051493, UM), ""),
    ("microscopy/xyt_8bit_polyp.tif", {}, tifffile.imread, None, ""),
    ("microscopy/membrane_2d_timelapse.tif", {}, tifffile.imread, None, "with axes,"),
    ("microscopy/membrane_2d_timelapse.tif", {"axes": "TYX"}, tifffile.imread, None, ""),
    ("microscopy/032113-18.lsm", {}, moved(tifffile.imread, 0), (1.037832, 1.037832, UM), ""),
    (CZI, {}, by_czifile(0), (0.3, 0.195644, 0.195644, UM), "with series"),
    (CZI, {"series": 1}, by_czifile(1), (0.3, 0.195644, 0.195644, UM), ""),
    ("microscopy/example-multichannel.nd2", {}, moved(nd2.imread, 0), (0.32339, 0.32339, UM), ""),
    ("microscopy/example-zstack.nd2", {}, nd2.imread, (6, 0.32339, 0.32339, UM), ""),
    (LIF, {}, moved(liffile.imread, 0), (0.104814, 0.104814, UM), "2: x_y_z_t_lambdaEmi"),
    (
        LIF,
        {"series": 2},
        moved(lambda p: liffile.imread(p, 2), 1),
        (0.500203, 0.104814, 0.104814, UM),
        "",
    ),
    ("microscopy/CMU-1-Small-Region.svs", {}, by_openslide, (0.499, 0.499, UM), ""),
    ("microscopy/EMD-3197.map", {}, mrcfile.read, (11.4, 11.4, 11.4, "Å"), ""),
    ("microscopy/EMD-3001.map", {}, mrcfile.read, (0.3925, 0.44825, 0.45875, "Å"), ""),
    ("medical/anatomical.nii", {}, by_nibabel, (2, 2, 2, "mm"), ""),
    ("medical/functional.nii", {}, by_nibabel, (8, 4, 4, "mm"), ""),
    ("medical/someones_anatomy.nii.gz", {}, by_nibabel, (2.75, 2.75, 2.75, "mm"), ""),
    ("medical/CT_small.dcm", {}, by_itk_array, (0.661468, 0.661468, "mm"), ""),
    ("medical/MR_small.dcm", {}, by_itk_array, (0.3125, 0.3125, "mm"), ""),
    ("medical/CT5N", {}, by_itk_array, (2.5, 0.488281, 0.488281, "mm"), ""),
    ("geo/m_4208701_ne_16_060_20200902.tif", {}, by_gdal, None, "alpha='band'"),
    ("geo/m_4208701_ne_16_060_20200902.tif", {"alpha": "band"}, by_gdal, None, ""),
    ("geo/m_3907864_sw_17_060_20210912_downsampled.tif", {}, by_gdal, None, ""),
    ("geo/s2_band.jp2", {}, by_gdal, None, "nodata=[0, 4]"),
    ("geo/s2_band.jp2", {"nodata": 0}, by_gdal, None, ""),
    ("geo/white-gemini-iv.vrt", {}, by_gdal, None, ""),
    ("geo/global_mosaic_12.png", {}, by_gdal, None, ""),
    ("geo/201404_13SED190110_201404_0x1500m_CL_1_extmask.tif", {}, by_gdal, None, ""),
    ("geo/lc.tif", {}, by_gdal, None, ""),
    ("geo/lcc_km.nc", {}, by_netcdf("prcp"), None, ""),
    ("geo/sub.nc", {}, by_netcdf("u"), None, "0: u, 1: v"),
    ("geo/sub.nc", {"series": "v"}, by_netcdf("v"), None, ""),
    ("other/hopper.ppm", {}, by_pillow, None, ""),
    ("other/hopper_16bit.pgm", {}, by_pillow, None, ""),
    ("other/bicycles.jxl", {}, by_libjxl, None, ""),
    ("other/grayscale.jxl", {}, encoded_as_srgb, None, ""),
]
EACH_FILE = pytest.mark.parametrize(
    ("name", "how", "reference", "size", "said"),
    [pytest.param(*row, marks=[needs_czi] * (row[0] == CZI)) for row in FILES],
    ids=lambda v: v if isinstance(v, str) else "",
)


@EACH_FILE
def test_as_the_reference_reads_it(name, how, reference, size, said, capfd):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries; users see none
        picture = read_image(ROOT / name, **how)
    assert [said in str(warning.message) for warning in caught] == [True] * bool(said)
    assert capfd.readouterr() == ("", "")
    np.testing.assert_allclose(picture.pixels, reference(ROOT / name), rtol=1e-6, strict=False)
    assert picture.pixels.shape == reference(ROOT / name).shape
    *spacing, unit = size or [None]
    assert (picture.spacing or []) == pytest.approx(spacing, 1e-4)
    assert picture.transform or picture.unit == unit


@pytest.mark.filterwarnings("ignore::bmsseg.BmssegWarning")
@EACH_FILE
def test_windows_bytes_and_truncation(name, how, reference, size, said, tmp_path, capfd):
    whole = read_image(ROOT / name, **how).pixels
    box = tuple(slice(length // 3, length - length // 4) for length in whole.shape)
    window = open_image(ROOT / name, ReadOptions(**how)).read(box)
    np.testing.assert_array_equal(window.pixels, whole[box], strict=True)
    if (ROOT / name).is_dir() or name.endswith(".vrt"):
        return
    data = (ROOT / name).read_bytes()
    np.testing.assert_array_equal(read_image(data, **how).pixels, whole, strict=True)
    for share in (0.02, 0.3, 0.6, 0.9):
        (cut := tmp_path / Path(name).name).write_bytes(data[: int(share * len(data))])
        try:
            np.testing.assert_array_equal(read_image(cut, **how).pixels, whole)
        except ValueError as error:
            assert str(error).startswith(f"cannot read {cut}: ") and "\n" not in str(error)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name", sorted({name for name, *_ in FILES if name.startswith("geo")} - {"geo/sub.nc"})
)
def test_outputs_lie_where_the_input_does(bmsseg, name):
    files = segmented(bmsseg, ROOT / name).files
    with rasterio.open(ROOT / name) as source:
        crs = "EPSG:4326" if name.endswith(".png") else source.crs
        for kind in ("labels", "mean", "overlay"):
            with rasterio.open(files[kind]) as output:
                assert output.transform.almost_equals(source.transform)
                assert (output.crs and output.crs.to_dict()) == (
                    crs and rasterio.CRS.from_user_input(crs).to_dict()
                )
                assert [(p.row, p.x) for p in output.gcps[0]] == [
                    (p.row, p.x) for p in source.gcps[0]
                ]
                np.testing.assert_array_equal(output.dataset_mask() > 0, source.dataset_mask() > 0)


@pytest.mark.parametrize("name", [name for name, *_ in FILES if name.startswith("medical")])
def test_labels_cover_the_volume_in_a_medical_viewer(bmsseg, name):
    result = segmented(bmsseg, ROOT / name)
    source, labels = by_itk(ROOT / name), SimpleITK.ReadImage(result.files["labels_nifti"])
    for fact in ("GetSize", "GetOrigin", "GetDirection", "GetSpacing")[
        : 3 + (source.GetDepth() > 1)
    ]:
        assert getattr(labels, fact)() == pytest.approx(getattr(source, fact)(), abs=1e-3)
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(labels).squeeze(), result.labels)


def test_the_summary_gives_each_bands_range(bmsseg):
    done = bmsseg("segment", str(ROOT / "microscopy" / "hela-cells.tif"))
    assert done.status == 0 and done.out.count("..") == 3 and "preview.png" in done.out

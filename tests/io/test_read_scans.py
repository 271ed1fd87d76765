"""DICOM and NIfTI, in and out, against ITK and NiBabel."""

import gzip
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pytest
import SimpleITK
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate

from bmsseg import BmssegWarning, read_image
from tests.commands import segmented
from tests.scans import PATIENT, TILT, dataset_of, save_series, stored_slice

pytestmark = pytest.mark.filterwarnings("error::bmsseg.BmssegWarning")

VOXELS = np.where(np.indices((14, 12, 10))[0] < 5, 100, 900).astype("i2") + np.arange(
    10, dtype="i2"
)
AFFINE = np.array([[0, -0.5, 0, 9], [0.3, 0, 0, -4], [0, 0, 2, 7], [0, 0, 0, 1]])


def in_units(heights):
    return np.array([stored_slice(height) - 1024 for height in heights])


@pytest.mark.parametrize("route", ["", "--tiled"])
def test_a_series_is_ordered_placed_and_says_nothing_of_its_patient(bmsseg, route):
    folder = save_series(Path("ct"), [2, 0, 3, 1])
    picture = read_image(folder)
    np.testing.assert_array_equal(picture.pixels, in_units(range(4)))
    assert (picture.spacing, picture.unit) == ((2.5, 0.5, 0.75), "mm")
    result = segmented(bmsseg, f"ct --save labels,mean,overlay,table,preview {route}")
    source = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames("ct"))
    measured = SimpleITK.LabelStatisticsImageFilter()  # which refuses labels that lie elsewhere
    measured.SetGlobalDefaultCoordinateTolerance(1e-4)
    measured.Execute(source, SimpleITK.ReadImage(result.files["labels_nifti"]))
    assert (
        [measured.GetMean(n) for n in (1, 2)] == result.table["mean_1"].tolist() == [-998.5, 1001.5]
    )
    assert result.table["volume_mm3"].tolist() == [4 * 12 * 8 * 2.5 * 0.5 * 0.75] * 2
    for path in map(Path, result.files.values()):
        data = path.read_bytes()
        assert PATIENT[:6].encode() not in (gzip.decompress(data) if path.suffix == ".gz" else data)


def test_repeated_positions_are_time(tmp_path):
    picture = read_image(save_series(tmp_path, [0, 1, 2, 0, 1, 2]))
    np.testing.assert_array_equal(picture.pixels, [in_units(range(3))] * 2)
    assert picture.time_axis == 0


def test_what_is_wrong_with_a_folder_is_told(tmp_path):
    with pytest.warns(BmssegWarning, match="from 2.5 to 5 mm apart"):
        assert read_image(save_series(tmp_path / "gap", [0, 1, 3])).spacing is None
    with pytest.raises(ValueError, match="share a position"):
        read_image(save_series(tmp_path / "copy", [0, 1, 1]))
    both = save_series(save_series(tmp_path / "both", [0, 1], "a"), [0, 1, 2], "b")
    with pytest.warns(BmssegWarning, match=r"2 series \(0: a0.dcm, 1: b0.dcm\)"):
        assert len(read_image(both).pixels) == 2
    (both / "b2.dcm").write_bytes((both / "b2.dcm").read_bytes()[:200])
    with pytest.warns(BmssegWarning, match="left out as damaged.*b2.dcm"):
        assert len(read_image(both, series=1).pixels) == 2


def test_an_enhanced_file_has_its_geometry_frame_by_frame(tmp_path):
    def group(**sequences):
        item = Dataset()
        for name, attributes in sequences.items():
            setattr(item, f"{name}Sequence", [inner := Dataset()])
            inner.update(attributes)
        return item

    shared = group(
        PlaneOrientation={"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]},
        PixelMeasures={"PixelSpacing": [2, 3]},
    )
    frames = [
        group(
            PlanePosition={"ImagePositionPatient": [0, 0, 4 * z]},
            PixelValueTransformation={"RescaleSlope": 0.5, "RescaleIntercept": z},
        )
        for z in (2, 1, 0)
    ]
    stored = np.array([stored_slice(z) for z in (2, 1, 0)])
    dataset = dataset_of(
        stored, SharedFunctionalGroupsSequence=[shared], PerFrameFunctionalGroupsSequence=frames
    )
    dataset.save_as(tmp_path / "a", enforce_file_format=True)
    picture = read_image(tmp_path / "a")
    np.testing.assert_array_equal(picture.pixels, [stored_slice(z) / 2 + z for z in range(3)])
    assert picture.spacing == (4, 2, 3)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (
            uid.JPEGLosslessSV1,
            lambda a: imagecodecs.jpeg8_encode(a, lossless=True, predictor=1, bitspersample=16),
        ),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEG2000Lossless, lambda a: imagecodecs.jpeg2k_encode(a, codecformat="j2k")),
    ],
)
def test_compressed_dicom(tmp_path, syntax, encode):
    pixels = stored_slice(0).astype("u2")
    dataset = dataset_of(pixels, ImageOrientationPatient=TILT)
    dataset.PixelData, dataset.file_meta.TransferSyntaxUID = encapsulate([encode(pixels)]), syntax
    dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
    dataset.save_as(tmp_path / "a", enforce_file_format=True)
    np.testing.assert_array_equal(read_image(tmp_path / "a").pixels, pixels, strict=True)


def test_dicom_without_a_preamble(tmp_path):
    dataset = dataset_of(stored_slice(0), SpecificCharacterSet="ISO_IR 100")
    del dataset.file_meta
    dataset.save_as(tmp_path / "a", implicit_vr=True, little_endian=True)
    np.testing.assert_array_equal(read_image(tmp_path / "a").pixels, stored_slice(0))


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("name", "flags"), [("a.nii", ""), ("a.nii.gz", "--axes TYX")])
def test_nifti_labels_have_the_inputs_grid(bmsseg, kind, name, flags):
    nibabel.save(kind(VOXELS, AFFINE), name)
    assert read_image(name).spacing == (2, 0.5, 0.3)
    result = segmented(bmsseg, f"{name} {flags}")
    labels = nibabel.load("segmented/a.labels.nii.gz")
    np.testing.assert_allclose(labels.affine, AFFINE, atol=1e-6)
    np.testing.assert_array_equal(labels.get_fdata() % 2, VOXELS < 500)
    assert result.regions == (20 if flags else 2)
    np.testing.assert_array_equal(read_image("segmented/a.labels.nii.gz").pixels, result.labels)


def test_a_flipped_bit_in_gzipped_nifti_is_noticed():
    data = bytearray(gzip.compress(nibabel.Nifti1Image(VOXELS, AFFINE).to_bytes(), 0))
    data[-99] ^= 1
    with pytest.raises(ValueError, match="damaged"):
        read_image(data)


def test_a_nifti_mask(bmsseg):
    nibabel.save(nibabel.Nifti1Image(VOXELS, AFFINE), "a.nii")
    nibabel.save(nibabel.Nifti1Image((VOXELS > 500).astype("u1"), AFFINE), "mask.nii.gz")
    np.testing.assert_array_equal(
        segmented(bmsseg, "a.nii --mask mask.nii.gz").labels.T > 0, VOXELS > 500
    )


def test_stored_nifti_labels_of_format_1_open():
    path = Path(__file__).with_name("format-1.labels.nii.gz")
    np.testing.assert_array_equal(read_image(path).pixels.T, 1 + (VOXELS > 500))
    assert nibabel.load(path).header["descrip"].item().startswith(b'bmsseg={"format": 1,')

"""Files that are misread unless a format's own document is heeded."""

import gzip
import struct
import warnings
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
import xarray
from PIL import Image

from bmsseg import BmssegWarning, read_image, segment
from bmsseg.io.formats import czi as czi_reader
from bmsseg.io.formats import nd2 as nd2_reader
from tests.commands import PROJECT, opened, segmented
from tests.platforms import czi, needs_czi
from tests.scans import dataset_of, save_series, stored_slice

FIELD_FILES = PROJECT.parent / "shared" / "field-files"
needs_field_files = pytest.mark.skipif(not FIELD_FILES.is_dir(), reason="needs the field files")
SQUARE = np.pad(np.full((20, 30), 200, np.uint8), 10, constant_values=40)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grid_in_itk(image):
    return [*image.GetOrigin(), *image.GetSpacing(), *image.GetDirection()]


@pytest.mark.parametrize("codes", [(1, 4), (1, 2), (2, 1), (1, 0), (0, 2), (0, 0)])
def test_nifti_labels_lie_on_their_image_in_itk(bmsseg, codes):
    image = nibabel.Nifti1Image(np.dstack([SQUARE] * 3), None)
    image.header.set_qform(nibabel.affines.from_matvec(np.diag([-2, 2, 3]), [5, -9, 4]), codes[0])
    image.header.set_sform(nibabel.affines.from_matvec(np.diag([2, 2, 3]), [40, 30, 1]), codes[1])
    nibabel.save(image, "a.nii")
    pair = "a.nii", segmented(bmsseg, "a.nii --save labels").files["labels_nifti"]
    ours, theirs = (grid_in_itk(SimpleITK.ReadImage(path)) for path in pair)
    assert ours == pytest.approx(theirs)
    np.testing.assert_allclose(*(nibabel.load(path).affine for path in pair))
    header = nibabel.load(pair[1]).header
    assert (header["qform_code"], header["sform_code"]) == codes


def test_gantry_tilt_is_told_and_itk_lays_the_labels_on_the_series(bmsseg):
    for path in sorted(save_series(Path("scan"), range(4)).iterdir()):
        dataset = pydicom.dcmread(path)
        dataset.ImageOrientationPatient = [1, 0, 0, 0, 0.939693, -0.34202]
        dataset.ImagePositionPatient = [0, 0, 5 * int(path.stem)]
        dataset.save_as(path)
    done = segmented(bmsseg, "scan --save labels")
    assert "tilted by 20.0°" in done.warnings[0]
    series = SimpleITK.ReadImage([f"scan/{number}.dcm" for number in range(4)])
    labels = SimpleITK.ReadImage(done.files["labels_nifti"])
    assert grid_in_itk(labels) == pytest.approx(grid_in_itk(series), abs=1e-4)
    assert nibabel.load(done.files["labels_nifti"]).get_sform()[:3, 2] == pytest.approx([0, 0, 5])


def test_a_range_of_dicom_padding_is_masked_before_rescaling():
    stored = stored_slice(0)
    stored[:2], stored[2] = -2000, -1990
    dataset = dataset_of(stored, RescaleSlope=2, RescaleIntercept=-1024)
    dataset.add_new("PixelPaddingValue", "SS", -2000)
    dataset.add_new("PixelPaddingRangeLimit", "SS", -1985)
    dataset.save_as("a.dcm", enforce_file_format=True)
    np.testing.assert_array_equal(read_image("a.dcm").mask, stored > 0)


def test_a_modality_lut_is_applied():
    table = pydicom.Dataset()
    table.add_new("LUTDescriptor", "US", [3, 10, 16])
    table.add_new("LUTData", "US", [7, 500, 60000])
    dataset = dataset_of(np.uint16([[0, 10, 11, 12, 99]]), ModalityLUTSequence=[table])
    dataset.save_as("a.dcm", enforce_file_format=True)
    assert read_image("a.dcm").pixels.tolist() == [[7, 7, 500, 60000, 60000]]


def test_monochrome1_is_shown_inverted_and_measured_as_stored(bmsseg):
    dataset = dataset_of(SQUARE.astype("u2") * 9, PhotometricInterpretation="MONOCHROME1")
    dataset.save_as("a.dcm", enforce_file_format=True)
    done = segmented(bmsseg, "a.dcm --save overlay,table")
    shown = opened(done.files["overlay"])
    assert done.table["mean_1"].tolist() == [360, 1800] and shown[2, 2, 1] > shown[20, 25, 1]


@pytest.mark.parametrize("content", [b"", bytes(500)])
def test_a_lost_slice_without_a_suffix_is_named(content):
    (save_series(Path("scan"), range(3)) / "IM3").write_bytes(content)
    with pytest.warns(BmssegWarning, match="left out.*IM3"):
        read_image("scan")


@pytest.mark.parametrize("name", ["a.nii", "a.mrc"])
def test_a_file_that_fails_gzips_checksum_is_refused(name):
    volume = np.random.default_rng(0).integers(0, 1000, (30, 30, 30), np.int16)
    if name == "a.nii":
        nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), name)
    else:
        mrcfile.write(name, volume)
    packed = gzip.compress(Path(name).read_bytes(), mtime=0)
    Path("a.gz").write_bytes(packed[: len(packed) // 2].ljust(len(packed), b"\0"))
    with pytest.raises(ValueError, match=r"damaged|truncated"):
        read_image("a.gz")


@pytest.mark.parametrize(
    ("patches", "expected"),
    [
        ({152: struct.pack("<ii", 1146047817, 0)}, SQUARE),
        ({152: struct.pack("<ii", 1146047817, 1)}, SQUARE.view("i1")),
        ({212: bytes(4)}, SQUARE.view("i1")),
    ],
    ids=["IMOD's unsigned", "IMOD's signed", "no machine stamp"],
)
def test_mrc_bytes(patches, expected):
    mrcfile.write("a.mrc", SQUARE.view("i1"))
    content = bytearray(Path("a.mrc").read_bytes())
    for at, patch in patches.items():
        content[at : at + len(patch)] = patch
    np.testing.assert_array_equal(read_image(content).pixels, expected)


@needs_czi
def test_czi_gaps_and_missing_planes_are_masked_but_black_is_not():
    tile = np.pad(np.full((4, 4, 1), 9, np.uint16), ((2, 2), (2, 2), (0, 0)))
    with czi.create_czi("a.czi") as file:
        for z in range(3):
            file.write(tile, location=(100, 0), plane={"C": 0, "Z": z}, scene=1)
        for z, corner in ((0, (0, 0)), (0, (8, 8)), (1, (0, 0))):
            file.write(tile, location=corner, plane={"C": 0, "Z": z}, scene=0)
        file.write(tile, location=(0, 0), plane={"C": 1, "Z": 0}, scene=0)
    scanned = np.zeros((3, 16, 16), bool)
    scanned[:2, :8, :8] = scanned[0, 8:, 8:] = True
    np.testing.assert_array_equal(read_image("a.czi", series=0).mask, scanned)
    assert read_image("a.czi", series=1).mask is None


@pytest.mark.parametrize(
    "positions",
    ["<Interval><Increment>2.5</Increment></Interval>", "<List><Offsets>1 3 6</Offsets></List>"],
)
def test_the_interval_in_czis_metadata(positions):
    path = ["Information", "Image", "Dimensions", "T", "Positions"]
    text = "".join([*(f"<{tag}>" for tag in path), positions, *(f"</{tag}>" for tag in path[::-1])])
    assert czi_reader._interval(ElementTree.fromstring(f"<a>{text}</a>")) == (2.5, "s")


def test_the_interval_of_nd2_skips_the_planes_within_a_frame():
    def frame_metadata(number):
        time = SimpleNamespace(relativeTimeMs=number // 6 * 500 + number % 6)
        return SimpleNamespace(channels=[SimpleNamespace(time=time)])

    sizes = {"T": 4, "P": 2, "Z": 3, "Y": 8, "X": 8}
    file = SimpleNamespace(sizes=sizes, frame_metadata=frame_metadata)
    assert nd2_reader._interval(file, nd2_reader._times(file)) == 500


@needs_field_files
def test_a_colour_nd2_stores_blue_first():
    """No sample is in colour, so a grey file's header is changed to say so."""
    import nd2

    content = (FIELD_FILES / "microscopy" / "example-zstack.nd2").read_bytes()
    for name, value in ("uiComp", 3), ("uiCompCount", 3), ("uiWidth", 42), ("uiWidthBytes", 252):
        key = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
        first, *others = content.split(key)
        content = key.join([first, *(value.to_bytes(4, "little") + rest[4:] for rest in others)])
    Path("a.nd2").write_bytes(content)
    np.testing.assert_array_equal(read_image("a.nd2").pixels[..., 0], nd2.imread("a.nd2")[..., 2])


def test_one_position_of_a_lif_in_bgr():
    stored = np.random.default_rng(0).integers(0, 256, (3, 5, 6, 3), np.uint8)
    image = ElementTree.Element("ImageDescription")
    channels, axes = (ElementTree.SubElement(image, tag) for tag in ("Channels", "Dimensions"))
    plain = dict.fromkeys(["DataType", "Min", "Max", "IsLUTInverted", "BitInc", "Origin"], "0")
    plain |= dict.fromkeys(["NameOfMeasuredQuantity", "Unit", "LUTName"], "")
    for at in range(3):
        own = {"ChannelTag": str(3 - at), "BytesInc": str(at), "Resolution": "8"}
        ElementTree.SubElement(channels, "ChannelDescription", plain | own)
    for kind, axis in ("1", 2), ("2", 1), ("10", 0):
        own = {"NumberOfElements": str(stored.shape[axis]), "BytesInc": str(stored.strides[axis])}
        ElementTree.SubElement(axes, "DimensionDescription", plain | own, DimID=kind, Length="1")
    text = (
        '<LMSDataContainerHeader Version="2"><Element Name="a"><Data><Image>'
        f'{ElementTree.tostring(image, "unicode")}</Image></Data><Memory Size="{stored.size}" '
        'MemoryBlockID="M1"/></Element></LMSDataContainerHeader>'
    )
    parts = (
        struct.pack("<IIBI", 0x70, 5 + 2 * len(text), 42, len(text)) + text.encode("utf-16-le"),
        struct.pack("<IIBQBI", 0x70, 18, 42, stored.size, 42, 2) + "M1".encode("utf-16-le"),
    )
    picture = read_image(b"".join(parts) + stored.tobytes(), series=1)
    np.testing.assert_array_equal(picture.pixels, stored[1, ..., ::-1])


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "i2", "scale_factor": 0.5, "add_offset": 100, "_FillValue": -32767},
        {"dtype": "i2", "_FillValue": -9999},
        {"dtype": "f4", "_FillValue": -1e30},
        {},
    ],
    ids=str,
)
def test_zarr_is_decoded_as_xarray_decodes_it(version, encoding):
    values = np.where(np.tri(40, 50, -30), np.nan, SQUARE)
    dataset = xarray.Dataset({"heat": (("y", "x"), values)})
    with warnings.catch_warnings(action="ignore"):
        dataset.to_zarr("a.zarr", encoding={"heat": encoding}, zarr_format=version)
    found = segment(read_image("a.zarr"))
    assert found.table()["mean_1"].tolist() == [40, 200]
    np.testing.assert_array_equal(found.labels == 0, np.isnan(values))


@needs_field_files
def test_lossy_jpeg_xl_with_a_profile_is_as_bright_as_its_reference():
    """The conformance suite's ref.png has the mean 155.5."""
    pixels = read_image(FIELD_FILES / "other" / "grayscale.jxl").pixels
    assert pixels.mean() == pytest.approx(155.5, abs=1.5)


@pytest.mark.parametrize("count", [3, 4, 5])
def test_jpeg_xl_planes_are_bands(count):
    planes = np.stack([SQUARE + band for band in range(count)])
    data = imagecodecs.jpegxl_encode(planes, lossless=True, planar=True, photometric="gray")
    np.testing.assert_array_equal(read_image(bytes(data)).pixels, np.dstack(planes))


def test_jpeg_xl_undoes_premultiplied_alpha():
    samples = np.full((64, 64, 4), (4000, 8000, 12000, 16384), np.uint16)
    data = bytearray(imagecodecs.jpegxl_encode(samples, lossless=True))
    np.testing.assert_array_equal(read_image(data).pixels, samples[..., :3])
    data[data.index(b"\xff\x0a") + 6] |= 0x80  # the header's alpha_associated
    np.testing.assert_allclose(read_image(data).pixels, 4 * samples[..., :3], atol=1)


def test_pam_alpha_is_a_share_of_maxval():
    header = b"P7\nWIDTH 3\nHEIGHT 1\nDEPTH 2\nMAXVAL 1023\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\n"
    picture = read_image(header + np.array([1023, 1023, 341, 341, 0, 0], ">u2").tobytes())
    assert picture.pixels.tolist() == picture.opacity.tolist() == [[65535, 21845, 0]]


@pytest.mark.parametrize(
    "header", [b"P5\n# a\n\n# b\n50 40\n255\n", b"P5 50 #9\n\n40\n#\n#\n255\n"]
)
def test_pnm_comments_may_stand_anywhere(header):
    np.testing.assert_array_equal(read_image(header + SQUARE.tobytes()).pixels, SQUARE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "numbers",
    [
        "0.5|0|0|-0.5|500000.25|4000000",
        "0.5|0|0|-0.5|500,000.25|4,000,000",
        "0,5|0|0|-0,5|500.000,25|4 000 000",
        "5e-1|0|0|\N{MINUS SIGN}0.5|500'000.25|4.000.000,0",
    ],
)
def test_a_world_file_however_it_was_saved(encoding, numbers):
    Image.fromarray(SQUARE).save("a.png")
    Path("a.pgw").write_bytes(numbers.replace("|", "\r\n").encode(encoding))
    assert read_image("a.png").transform == (0.5, 0, 500000, 0, -0.5, 4000000.25)


def test_a_comma_that_could_mean_either_is_named():
    Image.fromarray(SQUARE).save("a.png")
    Path("a.pgw").write_text("10\n0\n0\n-10\n500,000\n400,000\n")
    with pytest.warns(BmssegWarning, match="comma in 500,000"):
        assert read_image("a.png").transform is None

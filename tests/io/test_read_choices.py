"""What a user can say about a file, where it may come from, and the plainer formats."""

import sys
from io import BytesIO, StringIO
from itertools import permutations
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from bmsseg import BmssegWarning, read_image, read_mask
from bmsseg.io.catalogue import FORMATS
from tests.commands import PROJECT, segmented, stripes

pytestmark = pytest.mark.filterwarnings("error::bmsseg.BmssegWarning")

DEEP = np.random.default_rng(0).integers(0, 65536, (2, 5, 20, 24, 3), np.uint16)  # T, Z, Y, X, C
RGB = (DEEP[0, 0] >> 8).astype(np.uint8)


def npy(array):
    np.save(file := BytesIO(), array)
    return file.getvalue()


def tiff(array, **how):
    tifffile.imwrite(file := BytesIO(), array, **how)
    return file.getvalue()


@pytest.mark.parametrize("order", list(permutations(range(5)))[::7])
def test_axes_in_any_order(order):
    axes, array = "".join("TZYXC"[i] for i in order), DEEP.transpose(order)
    for data in (npy(array), tiff(array, photometric="minisblack")):
        picture = read_image(data, axes=axes.lower())
        np.testing.assert_array_equal(picture.pixels, DEEP, strict=True)
        assert (picture.time_axis, picture.channel_axis, picture.bare) == (0, -1, False)


@pytest.mark.parametrize("axes", ["ZTYX", "ZTYXC", "XYTZ"])
def test_depth_and_time_that_a_file_has_mixed_up(axes):
    data = tiff((DEEP >> 8).astype("u1"), imagej=True, metadata={"axes": "TZYXS"})
    np.testing.assert_array_equal(read_image(data, axes=axes).pixels, DEEP.swapaxes(0, 1) >> 8)


@pytest.mark.parametrize(
    ("array", "taken", "shape"),
    [
        (DEEP[:, 0, ..., 0], "ZYX", (2, 20, 24)),
        (DEEP[0, 0, ..., :2], "YXC", (20, 24, 2)),
        (DEEP[..., 0], "CZYX", (5, 20, 24, 2)),
    ],
)
def test_a_guess_is_told(array, taken, shape):
    with pytest.warns(BmssegWarning, match=f"taken as {taken} .*with axes,"):
        assert read_image(tiff(array)).pixels.shape == shape
    assert read_image(tiff(array), axes=taken).pixels.shape == shape


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"axes": "TZCYX"}, r"names 4 axes, but its shape is \(20, 24, 3\)"),
        ({"axes": "YY"}, "axes must be letters"),
        ({"series": 1}, "no series 1"),
        ({"series": -1}, "series must be"),
        ({"resolution": 1}, "no resolution 1; resolution takes only 0"),
        ({"alpha": "keep"}, "alpha must be one of"),
        ({"nodata": "zero"}, "nodata must be a number"),
    ],
)
def test_choices_that_do_not_fit(how, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        read_image(imagecodecs.png_encode(RGB), **how)


@pytest.mark.parametrize(
    "flag", ["--axes TY", "--series -1", "--nodata x", "--alpha no", "--resolution 0.5"]
)
def test_bad_flags_are_bad_usage(bmsseg, flag):
    done = bmsseg(f"segment photo.png {flag}")
    assert done.status == 2 and f"{flag.split()[0]} must be" in done.err[0]


def test_nodata_in_an_array_file():
    data = npy(stripes(4).astype("f4"))
    np.testing.assert_array_equal(read_image(data, nodata=(1, 4)).mask, stripes(4) % 3 != 1)


def test_bytes_and_file_objects(tmp_path):
    data = bytes(imagecodecs.png_encode(RGB))
    (tmp_path / "a").write_bytes(data)
    just_written = BytesIO()
    just_written.write(data)
    with (tmp_path / "a").open("rb") as file:
        for source in (data, bytearray(data), memoryview(data), just_written, file):
            np.testing.assert_array_equal(read_image(source).pixels, RGB)
        assert not file.closed
    with pytest.raises(ValueError, match=r"^cannot read the data: the file is truncated"):
        read_image(data[:99])
    for wrong in (StringIO("a"), 7, None):
        with pytest.raises(TypeError, match="opened in binary mode"):
            read_image(wrong)


@pytest.mark.parametrize("kind", ["PNG", "GIF", "BMP", "TIFF", "miniswhite"])
def test_masks_and_weights_count_by_stored_values(bmsseg, kind):
    values = (stripes(3) - 1).astype(np.uint8)
    image = Image.fromarray(values)
    image.putpalette([255, 255, 255, 0, 0, 0, 200, 0, 0])
    if kind == "miniswhite":
        tifffile.imwrite("mask", values, photometric=kind)
    else:
        image.save("mask", kind)
    np.testing.assert_array_equal(read_image("mask", as_stored=True).pixels, values)
    np.testing.assert_array_equal(read_mask("mask"), values > 0)
    for flags in ("--weights mask --scales mask", "--tiled"):
        np.testing.assert_array_equal(
            segmented(bmsseg, f"photo.png --mask mask {flags}").labels, values
        )


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(
    ("suffix", "array"),
    [
        (".ppm", RGB),
        (".ppm", DEEP[0, 0]),
        (".pgm", DEEP[0, 0, ..., 0]),
        (".pbm", (RGB[..., 0] > 99) * np.uint8(255)),
    ],
)
def test_pnm_as_opencv_writes_it(suffix, array, binary):
    _, data = cv2.imencode(
        suffix, array[..., ::-1] if array.ndim == 3 else array, [cv2.IMWRITE_PXM_BINARY, binary]
    )
    np.testing.assert_array_equal(
        read_image(data.tobytes()).pixels, array > 0 if suffix == ".pbm" else array
    )


@pytest.mark.parametrize("container", [False, True])
@pytest.mark.parametrize("shape", [(8, 16), (20, 24), (9, 16), (600, 5), (3, 9000)])
def test_jpeg_xl_and_its_size_before_decoding(shape, container):
    array = np.resize(DEEP, (*shape, 3))
    data = imagecodecs.jpegxl_encode(array, lossless=True, usecontainer=container, effort=1)
    np.testing.assert_array_equal(read_image(data).pixels, array)
    with pytest.raises(ValueError, match=f"at {shape[1]} x {shape[0]} it is over"):
        read_image(data, max_pixels=99)


def test_jpeg_xl_of_twelve_bits_and_of_frames():
    twelve = imagecodecs.jpegxl_encode(DEEP[0, 0] >> 4, lossless=True, bitspersample=12)
    np.testing.assert_allclose(read_image(twelve).pixels, DEEP[0, 0], atol=16)
    with pytest.warns(BmssegWarning, match="animation"):
        np.testing.assert_array_equal(
            read_image(imagecodecs.jpegxl_encode(DEEP[0], lossless=True)).pixels, DEEP[0, 0]
        )


@pytest.mark.parametrize("form", ["jp2", "j2k"])
@pytest.mark.parametrize("array", [RGB, DEEP[0, 0], DEEP[0, 0, ..., 0]])
def test_jpeg_2000(array, form):
    data = imagecodecs.jpeg2k_encode(array, codecformat=form, reversible=True)
    np.testing.assert_array_equal(read_image(data).pixels, array)


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"ZISRAWFILE", "pylibCZIrw.czi", "bio"),
        (b"\xda\xce\xbe\x0a", "nd2", "bio"),
        (b"\x70\0\0\0\0\0\0\0\x2a", "liffile", "bio"),
        (bytes(208) + b"MAP ", "mrcfile", "bio"),
        (bytes(344) + b"n+1\0", "nibabel", "medical"),
        (bytes(128) + b"DICM", "pydicom", "medical"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_missing_reader_is_one_line_with_its_extra(bmsseg, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    Path("a").write_bytes(start + bytes(99))
    (line,) = bmsseg("segment a").err
    assert "cannot read a: " in line and f"pip install 'bmsseg[{extra}]'" in line


def test_the_manual_lists_every_format():
    page = (PROJECT / "docs" / "reference" / "files.md").read_text("utf-8")
    cells = " ".join(line.split("|")[1] for line in page.splitlines() if line.startswith("|"))
    assert [name for name in FORMATS if name not in cells] == []

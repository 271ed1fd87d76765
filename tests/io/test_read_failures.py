"""Bad files give one line that names the file and the cause, and nothing on the terminal."""

import os
import struct
import tracemalloc
import zlib
from io import BytesIO

import numpy as np
import pytest
import tifffile
from PIL import Image

from bmsseg.io.read import read_image
from bmsseg.io.read_options import TooManyPixelsError
from tests.platforms import NOT_FOUND, needs_posix

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*does not say what all its axes")

RGB = np.random.default_rng(2).integers(0, 256, (20, 24, 3), np.uint8)
STACK = np.tile(RGB[..., 0], (5, 1, 1))
STACKS = {
    "pages": {"metadata": None, "compression": "zlib"},
    "shaped": {},
    "imagej": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "ome": {"ome": True, "metadata": {"axes": "ZYX"}},
}
KINDS = ["PNG", "JPEG", "TIFF", "WEBP", "AVIF", "BMP", "GIF", "HEIC", "NPY", *STACKS]


def encoded(kind):
    file = BytesIO()
    if kind in STACKS:
        tifffile.imwrite(file, STACK, **STACKS[kind])
    elif kind == "NPY":
        np.save(file, RGB)
    elif kind == "HEIC":
        pytest.importorskip("pillow_heif").from_pillow(Image.fromarray(RGB)).save(file)
    else:
        Image.fromarray(RGB).save(file, kind)
    return file.getvalue()


@pytest.mark.parametrize("kind", KINDS)
def test_truncation_is_refused_unless_no_pixel_is_lost(kind, tmp_path, capfd, caplog):
    data, path = encoded(kind), tmp_path / "cut"
    path.write_bytes(data)
    whole = read_image(path).pixels
    for length in range(1, len(data), 23):
        path.write_bytes(data[:length])
        try:
            np.testing.assert_array_equal(read_image(path).pixels, whole, strict=True)
        except ValueError as error:
            assert str(error).startswith(f"cannot read {path}: ")
            assert "\n" not in str(error)
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


@pytest.mark.parametrize(
    ("make", "kind", "cause"),
    [
        (lambda path: None, FileNotFoundError, NOT_FOUND),
        (lambda path: path.touch(), ValueError, "empty"),
        (lambda path: path.mkdir(), ValueError, "folder"),
        (lambda path: path.write_text("BMW sales, by year\n"), ValueError, "not an image"),
        pytest.param(lambda path: path.symlink_to(path), OSError, "symbolic", marks=needs_posix),
        pytest.param(lambda path: os.mkfifo(path), ValueError, "not a regular", marks=needs_posix),
        (lambda path: np.save(path, np.array([[{}]])), ValueError, "object values"),
        (lambda path: np.save(path, np.ones(5)), ValueError, "2, 3 or 4 axes"),
        (lambda path: np.save(path, np.ones((0, 5))), ValueError, "no pixels"),
    ],
)
def test_not_an_image(make, kind, cause, tmp_path):
    path = tmp_path / "two\u2028lines.npy"
    make(path)
    with pytest.raises(kind, match=rf"^cannot read .*two\\u2028lines\.npy: .*{cause}.*$"):
        read_image(path)


@pytest.mark.parametrize("kind", KINDS)
def test_limit_and_lifting_it(kind, tmp_path):
    (tmp_path / "a").write_bytes(encoded(kind))
    count = 20 * 24 * (5 if kind in STACKS else 1)
    for limit in (1, count - 1):
        with pytest.raises(TooManyPixelsError, match=r"\ba: .*raise that with max_pixels"):
            read_image(tmp_path / "a", max_pixels=limit)
    for limit in (count, None):
        assert read_image(tmp_path / "a", max_pixels=limit).pixels.size >= count


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "GIF", "BMP", "TIFF"])
def test_huge_header_is_refused_before_decoding(kind, tmp_path):
    data, side = bytearray(encoded(kind)), 60_000
    if kind == "PNG":
        struct.pack_into(">II", data, 16, side, side)
        struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
    elif kind == "JPEG":
        struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, side, side)
    elif kind == "TIFF":
        for entry in (10, 22):  # the width's and the height's
            struct.pack_into("<I", data, entry + 8, side)
    else:
        struct.pack_into(*(("<HH", data, 6) if kind == "GIF" else ("<II", data, 18)), side, side)
    (tmp_path / "a").write_bytes(data)
    tracemalloc.start()
    try:
        with pytest.raises(TooManyPixelsError, match="500,000,000"):
            read_image(tmp_path / "a")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["GIF", "BMP", "WEBP", "AVIF"])
def test_pillows_own_limit_neither_applies_nor_changes(kind, tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(encoded(kind))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert read_image(tmp_path / "a").pixels.shape == RGB.shape
    assert Image.MAX_IMAGE_PIXELS == 10


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "many"])
def test_bad_limit(limit):
    with pytest.raises(ValueError, match="max_pixels must be"):
        read_image("a.png", max_pixels=limit)

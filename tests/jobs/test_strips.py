"""Large pictures are painted and packed in strips, on all threads."""

from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import bmsseg as package
from bmsseg.io.writers import png, tiff
from tests.commands import opened
from tests.pictures import sample


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 300), st.sampled_from(["u1", "u2"]))
def test_libpng_reads_strips_of_any_height(tmp_path_factory, rows, columns, pixels, dtype):
    samples = np.random.default_rng(0).integers(
        np.iinfo(dtype).max, size=(rows, columns, 3), dtype=dtype
    )
    path = tmp_path_factory.getbasetemp() / "strips.png"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(png, "_STRIP_PIXELS", pixels)
        png.write_png_in_strips(path, (rows, columns), samples.__getitem__, threads=3)
    np.testing.assert_array_equal(cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., ::-1], samples)


def test_strips_show_no_seam_and_threads_change_no_byte(bmsseg):
    image = np.tile(sample("coffee.png"), (3, 4, 1))
    tifffile.imwrite("large.tif", image)
    for workers in (1, 3):
        assert bmsseg(f"segment large.tif -o {workers} --workers {workers}").status == 0
    files = sorted(Path("1").glob("large.*"))
    assert len(files) == 3
    assert [file.read_bytes() for file in files] == [Path("3", f.name).read_bytes() for f in files]
    seg = package.segment(image)
    np.testing.assert_array_equal(opened("1/large.mean.png"), seg.mean_image())
    np.testing.assert_array_equal(opened("1/large.overlay.png"), seg.overlay())
    np.testing.assert_array_equal(
        cv2.imread("1/large.labels.tif", cv2.IMREAD_UNCHANGED), seg.labels
    )


@pytest.mark.parametrize("strip_bytes", [1, 3000, 2**30])
def test_libtiff_reads_strips_of_any_height(bmsseg, monkeypatch, strip_bytes):
    monkeypatch.setattr(tiff, "_STRIP_BYTES", strip_bytes)
    tifffile.imwrite("floats.tif", image := sample("coffee.png")[:101, :75, 1] / np.float32(255))
    assert bmsseg("segment floats.tif").status == 0
    seg = package.segment(image)
    for kind, expected in {"labels": seg.labels, "mean": seg.mean_image()}.items():
        found = cv2.imread(f"segmented/floats.{kind}.tif", cv2.IMREAD_UNCHANGED)
        np.testing.assert_array_equal(found, expected)

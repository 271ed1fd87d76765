"""ROIs, measured by ImageJ itself on the input file."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
from PIL import Image

from bmsseg import from_labels, read_image
from tests.commands import segmented

pytestmark = pytest.mark.slow
IMAGEJ = Path(os.environ.get("IMAGEJ_JAR", "/usr/share/java/ij.jar"))
PLANE = np.full((48, 80), 20, np.uint8)
PLANE[8:32, 16:56], PLANE[16:24, 24:32] = 120, 70


@pytest.fixture
def imagej():
    if not (IMAGEJ.exists() and shutil.which("javac")):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("these tests need a JDK, and ImageJ's ij.jar (Debian's libij-java, or IMAGEJ_JAR)")

    def measure(image, rois):
        """Each ROI's name, area and mean."""
        program = "java", "-Djava.awt.headless=true", "-cp", IMAGEJ
        files = Path(__file__).with_name("Measure.java"), Path(image).resolve(), rois
        told = subprocess.run([*program, *files], capture_output=True, text=True, check=True)
        return np.loadtxt(told.stdout.splitlines()).T

    return measure


@pytest.fixture
def in_imagej(bmsseg, imagej):
    def measure(name, flags=""):
        """Our table, and ImageJ's areas and means."""
        done = segmented(bmsseg, f"{name} --save rois,table {flags}")
        labels, areas, means = imagej(name, done.files["rois"])
        np.testing.assert_array_equal(labels, done.table["label"])
        return done.table, areas, means

    return measure


@pytest.mark.parametrize(
    ("axes", "flags"), [("TYX", ""), ("TCYX", ""), ("ZCYX", "--axes TYX"), ("ZYX", "--axes TYX")]
)
def test_each_is_on_its_own_frame(in_imagej, axes, flags):
    film = np.stack([np.roll(PLANE, 7 * frame, 1) + 30 * frame for frame in range(3)])
    film = np.stack([film, film // 2], 1) if "C" in axes else film
    tifffile.imwrite("a.tif", film, imagej=True, metadata={"axes": axes})
    table, areas, means = in_imagej("a.tif", flags)
    np.testing.assert_array_equal(areas, table["area"])
    np.testing.assert_allclose(means, table["mean_1"])


@pytest.mark.parametrize("orientation", [3, 4, 5, 6, 8])
def test_they_fit_a_photograph_that_exif_turns(in_imagej, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(PLANE).save("a.jpg", exif=exif, quality=100)
    table, _, means = in_imagej("a.jpg")
    np.testing.assert_allclose(means, table["mean_1"], atol=0.01)


def test_those_of_a_smaller_level_fit_the_full_size(in_imagej):
    with tifffile.TiffWriter("a.tif") as pyramid:
        pyramid.write(PLANE, subifds=1, metadata=None)
        pyramid.write(PLANE[::2, ::2], subfiletype=1, metadata=None)
    table, areas, means = in_imagej("a.tif", "--resolution 1 --min-size 4")
    np.testing.assert_array_equal(areas, 4 * table["area"])
    np.testing.assert_allclose(means, table["mean_1"])


def test_splines_ellipses_and_other_rois_that_imagej_saved(imagej, tmp_path):
    program = "java", "-Djava.awt.headless=true", "-cp", IMAGEJ
    subprocess.run(
        [*program, Path(__file__).with_name("Draw.java"), tmp_path / "a.zip"], check=True
    )
    image = np.random.default_rng(0).integers(0, 255, (350, 400), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", image)
    _, areas, means = imagej(tmp_path / "a.tif", tmp_path / "a.zip")
    table = from_labels(tmp_path / "a.zip", image).table()
    np.testing.assert_array_equal(table["area"], areas)
    np.testing.assert_allclose(table["mean_1"], means)


def test_calibrated_values_and_scales(imagej, tmp_path):
    rng, files = np.random.default_rng(0), []

    def save(dtype, said, **how):
        files.append(tmp_path / f"{len(files)}.tif")
        pixels = rng.integers(-900 * (dtype == "i2"), 256 if dtype == "u1" else 900, (16, 16))
        text = "ImageJ=1.53t\n" + said.replace(" ", "\n") + "\nvunit=OD\n"
        tifffile.imwrite(files[-1], pixels.astype(dtype), description=text, metadata=None, **how)

    for function in range(14):
        a, b, c, d = {7: (3, 2, 90, 9), 8: (30, 2, 1.5, 40), 9: (3, 2, -5, 0), 10: (9, 2, 5, 200),
                      12: (3, 9, 99, 40)}.get(function, (2.5, 0.01, 3e-4, 2e-6))  # fmt: skip
        for dtype in ("u1", "u2"):
            save(dtype, f"cf={function} c0={a} c1={b} c2={c} c3={d} c4=1e-9")
    for dtype in ("u1", "u2", "i2", "f4"):
        save(dtype, "cf=0 c0=-32768.0 c1=1.0")
        save(dtype, "cf=0 c0=100 c1=-0.5 zeroclip=true")
    for model in ("minisblack", "miniswhite"):
        save("u1", "cf=21", photometric=model)
    save("u2", "unit=um", resolution=(20000, 20000), resolutionunit="centimeter")
    program = "java", "-Djava.awt.headless=true", "-cp", IMAGEJ
    java = Path(__file__).with_name("MeasureWhole.java")
    told = subprocess.run([*program, java, *files], capture_output=True, text=True, check=True)
    tables = [from_labels(np.ones((16, 16), int), read_image(file)).table() for file in files]
    ours = [(table["mean_1"][0], table.get("area_um2", table["area"])[0]) for table in tables]
    np.testing.assert_allclose(ours, np.loadtxt(told.stdout.splitlines()), rtol=1e-6)


def test_rois_that_are_read_have_the_pixels_that_imagej_gives_them(imagej, tmp_path):
    rng, rois, kinds = np.random.default_rng(0), [], roifile.ROI_TYPE
    image = rng.integers(0, 255, (200, 400), np.uint8)
    for number in range(32):
        left, top = 50 * (number % 8), 50 * (number // 8)
        turns = np.sort(rng.uniform(0, 2 * np.pi, 12))
        points = rng.uniform(8, 22, 12) * [np.cos(turns), np.sin(turns)] + [[left + 25], [top + 25]]
        roi = roifile.ImagejRoi.frompoints(points.T.astype("f4" if number % 4 == 1 else "i4"))
        roi.roitype = kinds.POLYGON
        if number % 4 > 1:
            box = {"left": left + 3, "top": top + 5, "right": left + 9 + number, "bottom": top + 40}
            roi = roifile.ImagejRoi(roitype=(kinds.RECT, kinds.OVAL)[number % 2], **box)
        roi.name = str(number + 1)
        rois.append(roi)
    roifile.roiwrite(tmp_path / "a.zip", rois)
    tifffile.imwrite(tmp_path / "a.tif", image)
    _, areas, means = imagej(tmp_path / "a.tif", tmp_path / "a.zip")
    table = from_labels(tmp_path / "a.zip", image).table()
    np.testing.assert_array_equal(table["area"], areas)
    np.testing.assert_allclose(table["mean_1"], means)

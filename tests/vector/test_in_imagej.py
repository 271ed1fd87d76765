"""ROIs, measured by ImageJ itself on the input file."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.commands import segmented

pytestmark = pytest.mark.slow
IMAGEJ = Path(os.environ.get("IMAGEJ_JAR", "/usr/share/java/ij.jar"))
PLANE = np.full((48, 80), 20, np.uint8)
PLANE[8:32, 16:56], PLANE[16:24, 24:32] = 120, 70


@pytest.fixture
def in_imagej(bmsseg):
    if not (IMAGEJ.exists() and shutil.which("javac")):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("these tests need a JDK, and ImageJ's ij.jar (Debian's libij-java, or IMAGEJ_JAR)")

    def measure(name, flags=""):
        """Our table, and ImageJ's areas and means."""
        done = segmented(bmsseg, f"{name} --save rois,table {flags}")
        program = "java", "-Djava.awt.headless=true", "-cp", IMAGEJ
        files = Path(__file__).with_name("Measure.java"), Path(name).resolve(), done.files["rois"]
        told = subprocess.run([*program, *files], capture_output=True, text=True, check=True)
        labels, areas, means = np.loadtxt(told.stdout.splitlines()).T
        np.testing.assert_array_equal(labels, done.table["label"])
        return done.table, areas, means

    return measure


@pytest.mark.parametrize(("axes", "flags"), [("TYX", ""), ("TCYX", ""), ("ZCYX", "--axes TYX")])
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

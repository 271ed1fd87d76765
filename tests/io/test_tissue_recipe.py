"""The manual's recipe for the tissue of a slide, whatever its number of levels."""

import re

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from bmsseg import read_image
from tests.commands import PROJECT, segmented

REAL = PROJECT.parent / "shared" / "field-files" / "microscopy" / "CMU-1-Small-Region.svs"


def tissue_of(bmsseg, slide):
    """At full size, as the second command of the recipe lays the cut-out on the slide."""
    manual = (PROJECT / "docs" / "reference" / "files.md").read_text(encoding="utf-8")
    flags = re.search(r"bmsseg segment slide.svs (.*--save cutout.*)", manual)[1]
    cutout = segmented(bmsseg, f"'{slide}' {flags}").files["cutout"]
    return segmented(bmsseg, f"'{slide}' --mask '{cutout}' --save labels").labels > 0


@pytest.mark.parametrize("n_levels", [1, 2, 3])
def test_every_piece_of_tissue_is_found(bmsseg, n_levels):
    rng, (y, x) = np.random.default_rng(0), np.ogrid[:640, :800]
    pieces = (200, 200, 130), (450, 560, 110), (120, 640, 60), (520, 150, 50)
    truth = np.any([np.hypot(y - row, x - column) < radius for row, column, radius in pieces], 0)
    grain = ndimage.gaussian_filter(rng.normal(size=truth.shape), 3)[..., None]
    stained = np.where(grain > 0.05, (110, 60, 140), (225, 150, 190))
    slide = rng.normal(np.where(truth[..., None], stained, 243), 1.5).astype(np.uint8)
    with tifffile.TiffWriter("slide.tif") as tiff:
        tiff.write(slide, tile=(128, 128), subifds=n_levels - 1)
        for step in (2, 4)[: n_levels - 1]:
            tiff.write(slide[::step, ::step], tile=(128, 128), subfiletype=1)
    smallest = read_image("slide.tif", resolution=-1)
    np.testing.assert_array_equal(smallest.pixels, slide[:: 2**n_levels // 2, :: 2**n_levels // 2])
    found = tissue_of(bmsseg, "slide.tif")
    assert found[truth].mean() > 0.98 and found[~truth].mean() < 0.05


@pytest.mark.slow
@pytest.mark.skipif(not REAL.exists(), reason="needs OpenSlide's CMU-1-Small-Region.svs")
def test_a_real_slide(bmsseg):
    stained, found = read_image(REAL).pixels[..., 1] < 190, tissue_of(bmsseg, REAL)
    assert found[stained].mean() > 0.98 and found.mean() < 0.45

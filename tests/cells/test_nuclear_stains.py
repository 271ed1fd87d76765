"""A stain that stays in the nucleus shows no cytoplasm, and a faint cytoplasm is still one."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.drawn_cells import drawn_cells, mean_iou
from bmsseg import BmssegWarning, from_labels, read_image, segment
from tests.commands import PROJECT

PORES = PROJECT.parent / "shared" / "unlabelled" / "xyc_16bit__nup_nuclei.tif"
SCENE = drawn_cells(3)


def imaged(stain, radius, haze):
    """Through a lens that throws a share of the light further than a nucleus's radius."""
    sharp, wide = (ndimage.gaussian_filter(stain * 1.0, sigma) for sigma in (radius / 12, radius))
    return np.random.default_rng(0).normal(100 + (1 - haze) * sharp + haze * wide, 8)


def two_large():
    y, x = np.ogrid[:300, :340]
    return (np.hypot(y - 190, x - 110) < 75) + 2 * (np.hypot(y - 80, x - 260) < 55)


@pytest.mark.parametrize("haze", [0.03, 0.25])
@pytest.mark.parametrize(("nuclei", "radius"), [(two_large(), 65), (SCENE.nuclei, 9)])
def test_haze_is_no_cytoplasm(nuclei, radius, haze):
    seg = from_labels(nuclei, imaged(2000 * (nuclei > 0), radius, haze))
    with pytest.warns(BmssegWarning, match="no cytoplasm"):
        np.testing.assert_array_equal(seg.grow(bands=[1]).labels, nuclei)


@pytest.mark.parametrize("every", [2, 6])
def test_cells_whose_stain_has_left_the_nucleus_grow_among_the_others(every):
    cells = np.where(SCENE.cells % every == 0, SCENE.cells, SCENE.nuclei)
    stain = np.where(cells % every == 0, 600, 2000) * (cells > 0)
    grown = from_labels(SCENE.nuclei, imaged(stain, 9, 0.05)).grow(bands=[1]).labels
    assert mean_iou(grown, cells) > 0.9
    assert mean_iou(*(np.where(each % every, 0, each // every) for each in (grown, cells))) > 0.85


def test_a_thin_cytoplasm_as_bright_as_its_nucleus_is_found():
    radii = np.hypot(*(np.mgrid[:200, :200] % 50 - 25))
    nuclei, cells = (ndimage.label(radii < radius)[0] for radius in (9, 12))
    grown = from_labels(nuclei, imaged(1000 * (cells > 0), 9, 0)).grow(bands=[1]).labels
    assert mean_iou(grown, cells) > 0.85


@pytest.mark.skipif(not PORES.exists(), reason="needs NEUBIAS's image of nuclear pores")
def test_real_nuclear_pores():
    nuclei = segment(read_image(PORES), model="nuclei", bands=[2])
    with pytest.warns(BmssegWarning, match="no cytoplasm"):
        assert nuclei.grow(bands=[1]).table()["cytoplasm_area"].tolist() == [0, 0]

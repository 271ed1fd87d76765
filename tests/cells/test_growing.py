"""Cells around nuclei, against scikit-image and against drawn cells whose truth is known."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.segmentation import expand_labels

from benchmarks.drawn_cells import KINDS, drawn_cells, mean_iou
from bmsseg import BmssegWarning, Picture, from_labels, read_image, segment
from tests.commands import PROJECT, opened, segmented

SCENE = drawn_cells(10)
HELA = PROJECT.parent / "shared" / "field-files" / "microscopy" / "hela-cells.tif"


def scattered(shape, seed, count=12):
    labels, rng = np.zeros(shape, np.int32), np.random.default_rng(seed)
    labels.flat[rng.choice(labels.size, count, replace=False)] = 3 * np.arange(1, count + 1)
    return ndimage.grey_dilation(labels, 3)


def save(name, image):
    about = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    about |= {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite(name, np.moveaxis(image, -1, 0), ome=True, tile=(256, 256), metadata=about)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from([(1, 1), (2, 0.5), (3, 1, 1)]), st.floats(1, 12), st.integers(0, 99))
def test_a_distance_gives_what_expand_labels_gives(spacing, pixels, seed):
    labels, distance = scattered((12, 40, 50)[-len(spacing) :], seed), pixels * min(spacing)
    cells = from_labels(labels, spacing=spacing, unit="um").grow(distance=f"{distance!r}um")
    expected = expand_labels(labels, distance * (1 + 1e-9), spacing)
    np.testing.assert_array_equal(cells.labels, expected)


def test_blocks_leave_no_seam():
    labels = scattered((1600, 1700), 0, 900)
    ours, theirs = from_labels(labels).grow(30).labels, expand_labels(labels, 30)
    np.testing.assert_array_equal(ours > 0, theirs > 0)
    assert (ours != theirs).mean() < 1e-3  # where two are equally near


@pytest.mark.parametrize("kind", KINDS)
def test_cells_follow_their_stain(kind):
    scene = drawn_cells(11, **KINDS[kind])
    cells = from_labels(scene.nuclei, scene.image).grow(bands=[2]).labels
    assert mean_iou(cells, scene.cells) > 0.9
    np.testing.assert_array_equal(cells[scene.nuclei > 0], scene.nuclei[scene.nuclei > 0])


@pytest.mark.parametrize(
    "change",
    [
        lambda image: image / 7e4,
        lambda image: (image // 16).astype(np.uint8),
        lambda image: 5000 - image,
        lambda image: np.where(np.arange(420)[:, None] > 410, 0, image),
        lambda image: np.where(np.random.default_rng(0).random(image.shape) < 1e-3, 65535, image),
    ],
    ids=["floats", "8 bits", "dark on light", "a margin", "hot pixels"],
)
def test_the_exposure_does_not_matter(change):
    cells = from_labels(SCENE.nuclei, change(SCENE.image)).grow(bands=[2]).labels
    assert mean_iou(cells, SCENE.cells) > 0.94


@pytest.mark.skipif(not HELA.exists(), reason="needs ImageJ's sample hela-cells.tif")
@pytest.mark.parametrize("bands", [[1], [2], [1, 2]])
def test_real_cells_take_their_organelles_and_leave_the_glass(bands):
    cells = segment(read_image(HELA), model="nuclei", bands=[3]).grow(bands=bands)
    table = cells.table()
    assert cells.n_regions == 4 and (table["cell_area"] > 1.5 * table["area"]).all()
    assert not cells.labels[[30, 430, 490], [40, 110, 600]].any()  # glass, and a black box
    assert cells.labels[180, 120] == cells.labels[290, 140] > 0


def test_a_thin_cytoplasm_around_a_dark_nucleus_is_found():
    radii = np.hypot(*(np.mgrid[:200, :200] % 50 - 25))
    nuclei, truth = (ndimage.label(radii < radius)[0] for radius in (8, 12))
    stain = ndimage.gaussian_filter(100.0 * ((truth > 0) & (nuclei == 0)), 1)
    stain += np.random.default_rng(0).normal(20, 3, stain.shape)
    assert mean_iou(from_labels(nuclei, stain).grow(bands=[1]).labels, truth) > 0.85


def test_without_noise_or_edges_cells_meet_midway():
    nuclei, image = np.zeros((2, 60, 120), np.uint8)
    nuclei[25:35, 25:35], nuclei[25:35, 65:75], image[10:50, 10:110] = 1, 2, 100
    expected = np.where(np.arange(120) < 50, 1, 2) * (image > 0)
    assert (from_labels(nuclei, image).grow(bands=[1]).labels != expected).sum() <= 8


def test_the_table_has_the_true_intensities_side_by_side():
    cells = from_labels(SCENE.nuclei, SCENE.image).grow(bands=[2])
    table, stain = cells.table("intensity"), SCENE.image[..., 1]
    parts = {"": SCENE.nuclei, "cell_": cells.labels, "cytoplasm_": cells.labels - SCENE.nuclei}
    for prefix, labels in parts.items():
        np.testing.assert_array_equal(table[f"{prefix}area"], np.bincount(labels.ravel())[1:])
        for name, measure in {"mean": ndimage.mean, "max": ndimage.maximum}.items():
            expected = measure(stain, labels, table["label"])
            np.testing.assert_allclose(table[f"{prefix}{name}_2"], expected)
    np.testing.assert_allclose(table["cytoplasm_mean_2"], SCENE.levels[1:], rtol=0.05)


def test_a_dropped_nucleus_keeps_its_cytoplasm_from_the_others():
    seg, keep = from_labels(SCENE.nuclei, SCENE.image), np.arange(30) % 2 == 0
    first = seg.select(keep).select(np.arange(15) > 2).grow(bands=[2])
    last = seg.grow(bands=[2]).select(keep).select(np.arange(15) > 2)
    assert (first.labels != last.labels).mean() < 1e-3
    np.testing.assert_array_equal(first.table()["label"], last.table()["label"])


def test_a_distance_limits_a_stain_and_a_mask_stops_both():
    mask = np.arange(420) < 300 * np.ones((420, 1))
    seg = from_labels(SCENE.nuclei, SCENE.image, mask=mask)
    cells, widened = seg.grow(5, bands=[2]).labels, seg.grow(5).labels
    assert not widened[~mask].any() and not cells[widened == 0].any()
    assert (cells > 0).sum() > 0.9 * (widened > 0).sum()


def test_an_empty_channel_grows_nothing_and_says_so():
    noise = np.random.default_rng(0).poisson(100, SCENE.nuclei.shape)
    with pytest.warns(BmssegWarning, match="no cytoplasm around most nuclei"):
        table = from_labels(SCENE.nuclei, noise).grow(bands=[1]).table("intensity")
    bare = table["cytoplasm_area"] == 0
    assert bare.mean() > 0.9 and np.isnan(table["cytoplasm_mean_1"][bare]).all()


def test_each_frame_and_each_volume_grows():
    film = Picture(pixels=np.stack([SCENE.image, SCENE.image[::-1]]), channel_axis=-1, time_axis=0)
    cells = from_labels(np.stack([SCENE.nuclei, SCENE.nuclei[::-1]]), film).grow(bands=[2]).labels
    assert mean_iou(cells[1, ::-1], SCENE.cells) > 0.95
    z, y, x = np.ogrid[-20:20, -45:45, -45:45]
    radii = np.sqrt((2 * z) ** 2 + y**2 + x**2)
    image = np.random.default_rng(0).normal(100 * (radii < 22), 10)
    ball = from_labels(radii < 9, image, spacing=(2, 1, 1)).grow(bands=[1]).labels
    assert mean_iou(ball, (radii < 22).astype(int)) > 0.9


def test_the_command_goes_from_pixels_to_cells(bmsseg):
    save("a.ome.tif", SCENE.image)
    done = segmented(bmsseg, "a.ome.tif --model nuclei --bands DAPI --grow-bands GFP")
    cells = tifffile.imread(done.files["cells"])
    np.testing.assert_array_equal(cells[done.labels > 0], done.labels[done.labels > 0])
    true = ndimage.median(SCENE.nuclei, done.labels, done.table["label"]).astype(int)
    assert done.regions == 30 and mean_iou(np.append(0, true)[cells], SCENE.cells) > 0.95
    np.testing.assert_allclose(done.table["cytoplasm_mean_GFP"], SCENE.levels[true], rtol=0.05)
    np.testing.assert_allclose(done.table["cell_area_um2"], done.table["cell_area"] / 4)
    colours = set(map(tuple, opened(done.files["overlay"]).reshape(-1, 3).tolist()))
    assert {(255, 255, 0), (0, 255, 255)} < colours


@pytest.mark.parametrize("how", ["--grow 4um", "--grow-bands GFP"])
def test_tiles_give_the_same_cells_and_none_is_cut_by_the_border(bmsseg, how):
    save("a.ome.tif", np.tile(SCENE.image, (1, 4, 1)))
    line = f"a.ome.tif --model nuclei --bands 1 {how} --exclude-border --save cells,table,overlay"
    whole, tiled = (segmented(bmsseg, f"{line} -o {o}") for o in ("a", "b --tiled"))
    cells = tifffile.imread(whole.files["cells"])
    np.testing.assert_array_equal(tifffile.imread(tiled.files["cells"]), cells)
    np.testing.assert_array_equal(*(opened(each.files["overlay"]) for each in (whole, tiled)))
    np.testing.assert_allclose(tiled.table["cytoplasm_mean_2"], whole.table["cytoplasm_mean_2"])
    assert cells.max() == whole.regions > 50 and cells[1:-1, 1:-1].sum() == cells.sum()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--grow 3", "add --model nuclei"),
        ("--model nuclei --save cells", "add --grow"),
        ("--model nuclei --grow 3um", "--grow 3um cannot be converted"),
        ("--model nuclei --grow-bands GFP", "--grow-bands asks for 'GFP'"),
        ("--measures shape --save labels", "add table"),
    ],
)
def test_refusals(bmsseg, flags, words):
    done = bmsseg(f"segment photo.png {flags}")
    assert done.status and words in done.err[-1]


def test_regions_have_no_room_to_grow():
    with pytest.raises(ValueError, match="fill the image"):
        segment([[0, 255]]).grow(2)

"""`score` against a naive oracle; labels in each form; pairing."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from skimage.measure import label
from skimage.metrics import variation_of_information
from sklearn.metrics import rand_score

import bmsseg
from benchmarks import drawn
from bmsseg import score
from tests.platforms import slashed

TRUTH = drawn.ellipses((60, 70), [14] * 9, 0).astype(np.uint8)
PALETTE = (
    np.random.default_rng(0).integers(1, 255, (256, 3), np.uint8) * (np.arange(256) > 0)[:, None]
)
PALETTE = PALETTE.astype(np.uint8)


def pair(seed):
    truth = drawn.ellipses((40, 50), [13] * 7, seed)
    found = np.roll(truth, seed % 4, 1)
    found[seed % 30 :][:6, :9] = 40
    return found, truth


def naive(found, truth, threshold):
    ours, theirs = ([each == n for n in np.unique(each) if n] for each in (found, truth))
    matches = sum((a & b).sum() / (a | b).sum() > threshold for a in ours for b in theirs)
    return matches, len(ours), len(theirs)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_scores_agree_with_their_definitions(seed):
    found, truth = pair(seed)
    ours, (matches, n_found, n_true) = score(found, truth), naive(found, truth, 0.5)
    counts = [naive(found, truth, k / 20) for k in range(10, 20)]
    best = [
        max(
            ((truth == t) & (found == f)).sum() / ((truth == t) | (found == f)).sum()
            for f in set(found.flat)
        )
        for t in range(truth.max() + 1)
    ]
    assert ours == pytest.approx(
        {
            "f1": 2 * matches / (n_found + n_true),
            "precision": matches / n_found,
            "recall": matches / n_true,
            "mean_ap": np.mean([m / (f + t - m) for m, f, t in counts]),
            "covering": np.take(best, truth).mean(),
            "rand_index": rand_score(truth.ravel(), found.ravel()),
            "vi": variation_of_information(truth, found).sum(),
            "matches": matches,
            "found": n_found,
            "true": n_true,
        }
    )


@pytest.mark.parametrize("partial", [False, True])
def test_f1_is_pooled_over_the_objects_of_all_images(partial):
    pairs, counts = [pair(seed) for seed in range(20)], []
    for found, truth in pairs:
        if partial:  # drop what lies mostly on unlabelled pixels, and then those pixels
            judged = [n for n in np.unique(found) if (truth[found == n] > 0).mean() >= 0.5]
            found = found * np.isin(found, judged) * (truth > 0)
        counts.append(naive(found, truth, 0.5))
    matches, n_found, n_true = np.sum(counts, 0)
    expected = 2 * matches / (n_found + n_true)
    assert score(*zip(*pairs, strict=True), partial)["f1"] == pytest.approx(expected)


def test_partial_leaves_out_what_is_unlabelled():
    found, truth = [[1, 1, 1, 2, 2, 2, 3, 3]], [[1, 1, 0, 0, 0, 0, 2, 2]]
    assert score(found, truth)["precision"] == pytest.approx(2 / 3)
    assert {score(found, truth, partial=True)[key] for key in ("f1", "covering", "mean_ap")} == {1}


def test_nothing_where_there_is_nothing_is_right():
    assert (score(0 * TRUTH, 0 * TRUTH)["f1"], score(0 * TRUTH, TRUTH)["f1"]) == (1, 0)


def with_palette(path):
    image = Image.fromarray(TRUTH)
    image.putpalette(PALETTE.ravel().tolist())
    image.save(path, "PNG")


def saved(pixels):
    return lambda path: Image.fromarray(pixels).save(path, "PNG")


FORMS = {
    "sparse numbers": lambda path: tifffile.imwrite(path, TRUTH.astype(np.uint64) * 2**40),
    "floats": lambda path: tifffile.imwrite(path, TRUTH.astype(np.float32)),
    "palette": with_palette,
    "grey as RGB": saved(np.dstack([TRUTH] * 3)),
    "colours on black": saved(PALETTE[TRUTH]),
    "colours on white": saved(255 - PALETTE[TRUTH]),
    "colours on a clear layer": saved(np.dstack([PALETTE[TRUTH + 1], np.uint8(255) * (TRUTH > 0)])),
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_in_each_form(form, tmp_path):
    FORMS[form](path := tmp_path / "truth.tif")
    assert score(TRUTH, path)["mean_ap"] == 1


@pytest.mark.parametrize("value", [True, np.uint8(255), np.uint8([255, 0, 0])], ids=str)
def test_a_mask_s_objects_are_its_connected_pieces(value):
    mask = np.multiply.outer(TRUTH > 0, value)
    assert score(label(TRUTH > 0, connectivity=1), mask)["mean_ap"] == 1


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (TRUTH / 10, "whole numbers"),
        (TRUTH - 1.0, "whole numbers"),
        (TRUTH.T, "60 × 70 pixels, but truth 1 is 70 × 60"),
        ([TRUTH, TRUTH], "not 2 for 1"),
    ],
    ids=["fractions", "negative", "size", "count"],
)
def test_bad_labels_are_refused(truth, message):
    with pytest.raises(ValueError, match=message):
        score(TRUTH, truth)


def test_a_jpeg_and_a_photograph_are_no_labels(tmp_path):
    Image.fromarray(TRUTH).save(tmp_path / "a.jpg")
    Image.fromarray(drawn.glowing(TRUTH)).save(tmp_path / "a.png")
    for name, message in (("a.jpg", "is a JPEG"), ("a.png", "mostly single pixels")):
        with pytest.raises(ValueError, match=message):
            score(TRUTH, tmp_path / name)


def put(*names, labels=TRUTH):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(labels).save(name)


@pytest.mark.parametrize("name", ["a.png", "a_mask.png", "a_masks.tif", "a.labels.tif", "A.TIF"])
def test_files_pair_by_name(bmsseg, name):
    put("ours/a.labels.tif", "ours/a.overlay.png", f"truth/{name}")
    put("ours/well/a.tif", "truth/well/a_mask.png", labels=TRUTH.T)
    record = json.loads(bmsseg("score ours truth --json").out)
    assert (record["f1"], record["true"], len(record["images"])) == (1, 2 * TRUTH.max(), 2)


def test_labels_may_lie_beside_their_images(bmsseg):
    put("all/a.tif", "all/a_masks.tif", "all/b.png", "all/b_mask.png")
    lines = bmsseg("score all all").out.splitlines()
    assert [slashed(line).split()[-1] for line in lines] == ["VI", "all/a.tif", "all/b.png", "all"]
    assert lines[-1].split()[:3] == [str(2 * TRUTH.max())] * 2 + ["1.000"]


@pytest.mark.parametrize("command", ["score", "tune", "train"])
@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["ours/b.tif"], "truth has no labels for b.tif"),
        (["truth/b.png"], "nothing for the labels b.png"),
        (["truth/a_masks.tif"], "any of a_mask.png, a_masks.tif"),
        (["ours/z.tif", "truth/z.png"], "ours/z.tif is 60 × 70 pixels, but truth/z.png is 70 × 60"),
    ],
    ids=["no labels", "no image", "two labels", "size"],
)
def test_a_bad_pair_is_named_and_nothing_is_written(bmsseg, command, more, message):
    put("ours/a.tif", "truth/a_mask.png", *more)
    put(more[-1], labels=TRUTH.T)
    done = bmsseg(f"{command} ours truth")
    assert (done.status, done.out, len(done.err)) == (1, "", 1)
    assert message in slashed(done.err[0])
    assert {path.name for path in Path().iterdir()} == {"ours", "truth", "photo.png"}


@pytest.mark.parametrize(("inside", "outside"), [(1, 2), (0, 255), (2, 1)])
def test_a_background_that_is_not_0_is_understood_and_named(inside, outside):
    found = np.kron([[1, 2], [3, 4]], np.pad(np.ones((5, 5), int), 3))
    with pytest.warns(bmsseg.BmssegWarning, match="taken as the background"):
        assert bmsseg.score(found, np.where(found, inside, outside))["f1"] == 1
    with pytest.warns(bmsseg.BmssegWarning, match="if that is the background, set it to 0"):
        assert bmsseg.score(found, found + 1)["true"] == 5


def test_cellposes_masks_pair_and_its_pickle_is_refused_by_name(tmp_path):
    (found := tmp_path / "found").mkdir()
    (truth := tmp_path / "truth").mkdir()
    np.save(found / "a.npy", labels := np.eye(4, dtype=int) * [1, 2, 3, 4])
    np.save(truth / "a_cp_masks.npy", labels)
    assert bmsseg.score(found, truth)["f1"] == 1
    np.save(truth / "a_seg.npy", {"masks": labels})
    with pytest.raises(ValueError, match="Cellpose's pickle"):
        bmsseg.score(found / "a.npy", truth / "a_seg.npy")

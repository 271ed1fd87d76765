"""Floors under the scores that the README gives, on the public data sets where they are present."""

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

import bmsseg
from benchmarks import bsds, filtering, labelled, objects, scores, video

pytestmark = pytest.mark.slow
needs_bsds = pytest.mark.scored_on(bsds.ROOT / "images" / "val")


@needs_bsds
def test_the_base_segmentation_fits_photographs():
    rows = []
    for image, truths in bsds.load("val"):
        seg = bmsseg.segment(image)
        psnr = peak_signal_noise_ratio(image, seg.mean_image())
        fit = (f(seg.labels, truths) for f in (scores.achievable_accuracy, scores.boundary_recall))
        rows.append([seg.n_regions, *fit, psnr])
    regions, accuracy, recall, psnr = np.mean(rows, 0)
    assert regions <= 440
    assert accuracy >= 0.95
    assert recall >= 0.89
    assert psnr >= 25.0


@needs_bsds
def test_the_filter_is_steady_and_removes_noise():
    """OpenCV's `pyrMeanShiftFiltering(img, 8, 25)` reaches 29.56 dB."""
    photos = bsds.photographs()
    assert np.mean([filtering.flicker(bmsseg.smooth, photo) for photo in photos]) <= 0.02
    assert np.mean([filtering.denoising(bmsseg.smooth, photo) for photo in photos]) >= 29.56 - 0.3


@needs_bsds
def test_eight_colours_lose_little():
    losses, errors = [], []
    for photo in bsds.photographs():
        seg = bmsseg.segment(photo)
        full, poster = (peak_signal_noise_ratio(photo, seg.mean_image(colors=n)) for n in (None, 8))
        losses.append(full - poster)
        errors.append(filtering.palette_error(seg, 8))
    assert np.mean(losses) <= 2.4
    assert np.mean(errors) <= 1.04


@needs_bsds
@pytest.mark.parametrize(
    ("criterion", "covering", "at_half", "vi"),
    [
        ("learned", 0.641, 0.641, 1.45),
        ("contrast", 0.587, 0.585, 1.61),
        pytest.param("deep", 0.699, 0.695, 1.24, marks=pytest.mark.model),
    ],
)
def test_cuts_agree_with_people(request, criterion, covering, at_half, vi):
    if criterion == "deep":
        request.getfixturevalue("dinov2_weights")
    images, truths = zip(*bsds.load("val"), strict=True)
    found = scores.tree_scores([bmsseg.segment(im, criterion=criterion) for im in images], truths)
    assert found["covering"] >= covering and found["half"] >= at_half and found["vi"] <= vi


@pytest.mark.scored_on(labelled.ROOT)
@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("nuclei", 0.89),
        ("breast", 0.855),
        ("organs", 0.865),
        ("tissue", 0.78),
        ("particles", 0.95),
        ("mixed", 0.71),
        ("cultures", 0.68),
        ("fibroblasts", 0.59),
        ("rods", 0.65),
    ],
)
def test_the_models_find_objects(name, least):
    images, truths = zip(*labelled.load(name, "val"), strict=True)
    model = objects.SETS[name]
    assert (
        bmsseg.score([bmsseg.segment(each, model=model) for each in images], truths)["f1"] >= least
    )


@pytest.mark.scored_on(video.ROOT)
def test_videos_are_steady_and_true_to_each_frame():
    jumps, kept, psnr, pieces, subject = video.on_masked_clips(video.steady)
    *_, best_psnr, usual_pieces, best_subject = video.on_masked_clips(video.alone)
    assert jumps <= 0.03 and kept >= 0.94
    assert psnr >= best_psnr - 0.4 and subject >= best_subject - 0.05
    assert pieces <= 1.25 * usual_pieces


@pytest.mark.scored_on(video.ROOT)
def test_a_long_video_ends_as_well_as_it_begins():
    for (jumps, kept, psnr, pieces), (*_, best_psnr, usual_pieces) in video.at_both_ends(
        video.LONG
    ):
        assert jumps <= 0.01 and kept >= 0.97
        assert psnr >= best_psnr - 0.4 and pieces <= 1.25 * usual_pieces

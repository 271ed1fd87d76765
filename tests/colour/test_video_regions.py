"""Regions through drawn videos, whose true regions are known."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data
from skimage.measure import label

import bmsseg
from bmsseg.pipeline import video
from tests.clips import PALETTE, discs, drifting


def labels_of(frames, **options):
    return np.stack([seg.labels for seg in bmsseg.segment_video(frames, **options)])


def agreement(labels, truths):
    """The share of pixels that are right, if each true region has one number in all frames."""
    numbers = {t: np.bincount(labels[truths == t]).argmax() for t in np.unique(truths)}
    assert len(set(numbers.values())) == len(numbers)
    return np.mean(labels == np.vectorize(numbers.get)(truths))


def noisy(frames, sigma):
    noise = np.random.default_rng(0).normal(0, sigma, frames.shape)
    return (frames + noise).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("speed", [1, 4, 12, 20, 24, 36, 40])
def test_moving_discs_keep_their_numbers_and_their_outlines(speed):
    truths = np.stack(
        [discs([(24, 18 + speed * t), (70, 280 - speed * t)], (96, 300)) for t in range(7)]
    )
    assert agreement(labels_of(noisy(PALETTE[truths], 3)), truths) > 0.999


@pytest.mark.parametrize("sigma", [1, 2, 3])
def test_soft_edges_get_no_rims(sigma):
    frames = ndimage.gaussian_filter(PALETTE[truths := drifting(20)], (0, sigma, sigma, 0))
    assert len(np.unique(labels := labels_of(frames))) == 3
    assert agreement(labels, truths) > 0.98


def test_what_comes_gets_a_new_number_and_what_goes_leaves_nothing():
    truths = np.stack([discs([(40, 150 + 6 * t), (50, 7 * t - 45)]) for t in range(14)])
    labels = labels_of(PALETTE[truths])
    assert np.unique(labels[0]).tolist() == [1, 2] and np.unique(labels[-1]).tolist() == [1, 3]
    assert agreement(labels, truths) > 0.999


def test_a_faint_thing_and_a_thin_line_that_appear_are_found():
    frames = np.full((4, 96, 160, 3), 100, np.uint8)
    frames[2:, 10:50, 10:60], frames[2:, 70, 20:140] = 120, 250
    last = labels_of(frames)[-1]
    truth = np.searchsorted([100, 120, 250], frames[-1, ..., 0])
    assert agreement(last, truth) > 0.99 and len(set(last[70, 20:140])) == 1


@pytest.mark.parametrize("sigma", [0, 2])
def test_a_still_video_has_the_labels_of_the_still(sigma):
    frames = noisy(np.stack([data.astronaut()[:200, 100:400]] * 8), sigma)
    assert (labels_of(frames) == bmsseg.segment(frames[0]).labels).all()


def test_what_moves_leaves_the_rest_of_a_photograph_alone():
    frames = np.stack([data.astronaut()[:300, :400]] * 10)
    for t, frame in enumerate(frames):
        frame[discs([(30, 20 + 5 * t)], frame.shape[:2]) > 0] = PALETTE[2]
    far = labels_of(frames)[:, 120:]
    assert np.mean(far == far[0]) > 0.995


@pytest.mark.parametrize("bars", [0, 40])
def test_after_a_cut_nothing_of_the_old_scene_remains(bars):
    first, second = (
        [np.pad(photo[t : t + 200, :300], [(bars, bars), (0, 0), (0, 0)]) for t in range(3)]
        for photo in (data.chelsea(), data.coffee())
    )
    labels = labels_of(first + second)
    assert np.array_equal(labels[3:], labels_of(second) + labels[:3].max())


def test_a_pan_and_a_fade_keep_most_numbers():
    photo = data.coffee()
    frames = [(photo[:250, 3 * t :][:, :350] * (1 - t / 40)).astype(np.uint8) for t in range(10)]
    labels = labels_of(frames)
    assert np.mean(labels[1:, :, :-3] == labels[:-1, :, 3:]) > 0.95


def test_a_frame_is_asked_for_only_when_its_result_is_and_may_be_reused():
    asked, buffer = [], np.empty((96, 160, 3), np.uint8)

    def camera():
        for truth in drifting(3):
            asked.append(truth)
            buffer[:] = PALETTE[truth]
            yield buffer

    stream = bmsseg.segment_video(camera())
    assert not asked
    first, second = next(stream), next(stream)
    assert len(asked) == 2
    assert np.array_equal([first.mean_image(), second.mean_image()], PALETTE[asked])


def test_a_later_frame_is_a_whole_segmentation(tmp_path):
    photo = data.astronaut()
    *_, seg = bmsseg.segment_video([photo[t : t + 480] for t in (0, 4, 8)])
    table, numbers = seg.table(), np.unique(seg.labels)
    assert np.array_equal(table["label"], numbers) and numbers[-1] > len(numbers)
    assert np.allclose(table["mean_1"], ndimage.mean(photo[8:488, :, 0], seg.labels, numbers))
    assert seg.cut(n_regions=5).n_regions == 5 and seg.graph().shape == (len(numbers),) * 2
    assert seg.filtered().shape == seg.overlay().shape == seg.mean_image(colors=4).shape
    assert np.array_equal(pickle.loads(pickle.dumps(seg)).table()["label"], numbers)
    assert np.array_equal(bmsseg.read_image(seg.save(tmp_path / "a.tif")).pixels, seg.labels)


def test_threads_change_nothing():
    frames = [data.astronaut()[3 * t : 3 * t + 480] for t in range(4)]
    assert np.array_equal(labels_of(frames, workers=1), labels_of(frames, workers=3))


def test_numbers_start_again_before_they_overflow(monkeypatch):
    monkeypatch.setattr(video, "_LAST_NUMBER", 5)
    frames = [PALETTE[discs([(20, 20), (60, 60)], (96, 100 + width))] for width in range(3)]
    assert [seg.labels.max() for seg in bmsseg.segment_video(frames)] == [3, 6, 3]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    rows=st.integers(1, 150),
    columns=st.integers(1, 150),
    bands=st.sampled_from([1, 3, 5]),
    floats=st.booleans(),
    options=st.fixed_dictionaries(
        {}, optional={"hs": st.sampled_from([1, 20]), "adaptive": st.just(True)}
    ),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::bmsseg.BmssegWarning")
def test_any_video_has_connected_regions_whose_numbers_never_return(
    rows, columns, bands, floats, options, seed
):
    random = np.random.default_rng(seed)
    scene = random.integers(0, 256, (17, 17, bands), np.uint8).repeat(10, 0).repeat(10, 1)
    frames = np.stack([scene[t : t + rows, 3 * t : 3 * t + columns] for t in range(5)])
    if floats:
        frames = frames / np.float32(255)
        for t, frame in enumerate(frames):
            frame[t * 9 : t * 9 + 4, :7] = np.nan
    gone, before = set(), set()
    for frame, labels in zip(frames, labels_of(frames, channel_axis=2, **options), strict=True):
        assert np.array_equal(labels == 0, np.isnan(frame[..., 0]))
        numbers = set(np.unique(labels).tolist()) - {0}
        assert label(labels, connectivity=1).max() == len(numbers) and not numbers & gone
        gone, before = gone | before - numbers, numbers


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (5, {}, "a path or an iterable of frames, not int"),
        ([np.zeros((2, 8, 8, 3))], {}, "each frame must be one 2-D image"),
        (np.zeros((8, 8, 3), np.uint8), {}, "one image, and not frames"),
        ([], {"level": 0.5}, "segment_video takes no level"),
    ],
)
def test_what_is_no_video_is_refused(source, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        list(bmsseg.segment_video(source, **options))


def test_a_border_goes_with_the_edge_that_made_it():
    ramp = np.linspace(100, 112, 160)[None, :, None] + np.zeros((96, 1, 3))
    shadow = np.arange(160)[:, None] < 80
    frames = [np.uint8(ramp - shadow * depth) for depth in (40, 30, 20, 10, 0, 0)]
    first, *_, last = labels_of(frames)
    assert first[0, 78] != first[0, 82] and (last[:, 78] == last[:, 82]).all()


@pytest.mark.filterwarnings("error")
def test_a_fade_from_black_ends_with_the_true_regions():
    truths = drifting(12)
    frames = noisy(PALETTE[truths] * np.minimum(np.arange(12) / 8, 1)[:, None, None, None], 1)
    assert agreement(labels_of(frames)[8:], truths[8:]) > 0.999

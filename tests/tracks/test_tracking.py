"""`track`, on discs whose paths are known, on drawn films, and on skin cells."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks import labelled, track_scores
from benchmarks.drawn_films import film
from benchmarks.track_scores import counts, f1, parents_in, shuffled
from bmsseg import Picture, from_labels, read_image, segment
from bmsseg.pipeline.segmentation import Segmentation, result_of
from bmsseg.tracks.events import likeliest, probabilities_of

MITOSES = labelled.ROOT.parent / "unlabelled" / "mitocheck-movie"  # NEUBIAS; CC BY 4.0
SPOTS = np.array([[30, 30], [30, 90], [90, 30], [95, 100], [60, 140], [130, 65]])


def discs(frames, shape=(170, 200)):
    """Each frame maps numbers to a centre, and perhaps a radius."""
    labels, places = np.zeros((len(frames), *shape), np.int32), np.indices(shape).T
    for plane, frame in zip(labels, frames, strict=True):
        for number, (y, x, *radius) in frame.items():
            plane[(np.linalg.norm(places - (y, x), axis=-1) <= (radius or [8])[0]).T] = number
    return labels


def still(count=10):
    """Six discs that tremble."""
    rng = np.random.default_rng(0)
    return [dict(enumerate(SPOTS + rng.normal(0, 0.7, (6, 2)), 1)) for _ in range(count)]


def series(labels, **said):
    return Picture(pixels=labels, time_axis=0, **said)


def tracked(truth, **said):
    return from_labels(series(shuffled(truth), **said)).track()


def as_a_models(labels):
    """Only a model's labels are mended."""
    result = result_of(from_labels(series(shuffled(labels))))
    result.settings["model"] = "nuclei"
    return Segmentation(result)


def assert_same_tracks(found, truth):
    pairs = np.unique(np.column_stack([found.ravel(), truth.ravel()]), axis=0)
    assert len(pairs) == len(np.unique(found)) == len(np.unique(truth))


@pytest.mark.parametrize("gap", [1, 2])
def test_a_gap_is_bridged(gap):
    frames = still()
    for frame in frames[4 : 4 + gap]:
        del frame[2]
    assert_same_tracks(tracked(truth := discs(frames)).labels, truth)


def test_frames_without_any_object_are_bridged():
    (truth := discs(still()))[[0, 4, 5]] = 0
    assert_same_tracks(tracked(truth).labels, truth)


def test_after_three_frames_or_far_away_it_is_another_object():
    frames = still(12)
    for at, frame in enumerate(frames[4:], 4):
        place, _ = frame.pop(2), frame.pop(6)
        frame |= {7: (150, 170)} | ({8: place} if at >= 7 else {})
    assert_same_tracks(tracked(truth := discs(frames)).labels, truth)


@pytest.mark.parametrize("count", [1, 2, 6])
def test_objects_that_go_further_than_their_width(count):
    frames = [{k + 1: (15 + 28 * k, 12 + (18 + k) * at) for k in range(count)} for at in range(8)]
    assert_same_tracks(tracked(truth := discs(frames)).labels, truth)


def test_two_that_pass_each_other_keep_their_ways():
    frames = [{1: (80, 15 + 19 * at), 2: (97, 186 - 19 * at)} for at in range(10)]
    assert_same_tracks(tracked(truth := discs(frames)).labels, truth)


@pytest.mark.parametrize(
    "shifts", [[(0, 0)] * 3 + [(31, -27)] * 3, [(14 * k, -9 * k) for k in range(6)]]
)
def test_a_crowd_is_followed_when_the_stage_moves(shifts):
    wide = film(6, (340, 340), 150, 18, step=0.05).tracks
    truth = np.array(
        [f[y : y + 240, 60 + x : 300 + x] for f, (y, x) in zip(wide, shifts, strict=True)]
    )
    assert f1(counts(tracked(truth).labels, {}, truth, {}))[0] > 0.98


def test_a_turning_field_is_followed():
    first = film(1, (300, 300), 110, 18).tracks[0]
    truth = np.array([ndimage.rotate(first, 3.5 * k, reshape=False, order=0) for k in range(8)])
    assert f1(counts(tracked(truth).labels, {}, truth, {}))[0] > 0.97


def dividing(distance=7):
    frames = still()
    for at, frame in enumerate(frames[5:]):
        y, x = frame.pop(4)
        frame |= {7: (y, x - distance - at, 6), 8: (y, x + distance + at, 6)}
    return discs(frames)


@pytest.mark.parametrize("distance", [6, 9, 14])
def test_daughters_get_new_numbers_and_a_parent(distance):
    found = tracked(truth := dividing(distance))
    assert_same_tracks(found.labels, truth)
    mother, *daughters = (found.labels[truth == number][0] for number in (4, 7, 8))
    assert parents_in(found.table()) == dict.fromkeys(daughters, mother)
    assert sorted(daughters) == [7, 8]


def test_a_newcomer_beside_an_object_is_no_daughter():
    frames = still()
    for frame in frames[5:]:
        frame[7] = SPOTS[3][0], SPOTS[3][1] + 19
    assert not tracked(discs(frames)).table()["parent"].any()


@pytest.mark.parametrize("when", [[4], [4, 5], [0], [3, 6]], ids=str)
def test_a_passing_split_is_no_division(when):
    truth = discs(still())
    flawed = truth.copy()
    flawed[when] += 6 * ((truth[when] == 4) & (np.indices(truth.shape[1:])[1] > 101))
    mended, kept = as_a_models(flawed).track(), tracked(flawed)
    assert_same_tracks(mended.labels, truth)
    assert not mended.table()["parent"].any() and not kept.table()["parent"].any()
    for ours, given_ in zip(kept.labels, flawed, strict=True):
        assert_same_tracks(ours, given_)
    assert kept.labels[2, 95, 100] == kept.labels[9, 95, 100]


@pytest.mark.parametrize("when", [[5], [4, 5, 6, 7], [4, 6]], ids=str)
def test_two_that_were_labelled_as_one_are_parted(when):
    frames = still(12)
    for frame in frames:
        frame[7] = frame[4] + (0, 16.5)
    truth = discs(frames)
    flawed = truth.copy()
    flawed[when] -= 3 * (truth[when] == 7)
    mended, kept = as_a_models(flawed).track(), tracked(flawed)
    assert f1(counts(mended.labels, {}, truth, {}))[0] == 1 and mended.labels.max() == 7
    np.testing.assert_array_equal(mended.labels > 0, truth > 0)
    assert kept.labels.max() == 7 and kept.n_regions == 7 * 12 - len(when)
    assert_same_tracks(kept.labels[[0, -1]], truth[[0, -1]])


@pytest.mark.parametrize("gap", [[5], [5, 6], [5, 6, 7]], ids=str)
@pytest.mark.parametrize("radius", [4, 5, 6])
def test_an_outline_is_not_cut_for_a_neighbour_that_was_missed(gap, radius):
    frames = still(12)
    for at, frame in enumerate(frames):
        y, x = frame[4]
        frame[4] = y, x, 6 if at < 5 else 8  # it grows as the other goes, like a new daughter
        frame |= {} if at in gap else {7: (y, x + 9 + radius, radius)}
    given_ = discs(frames)
    for ours, theirs in zip(as_a_models(given_).track().labels, given_, strict=True):
        assert_same_tracks(ours, theirs)


@pytest.mark.parametrize("radius", [4.5, 5.5])
def test_an_object_that_was_missed_once_is_no_daughter(radius):
    frames = still(12)
    for at, frame in enumerate(frames):
        y, x = frame[4]
        frame[4] = y, x, 9 if at < 6 else 7.3  # it shrinks, as before it divides
        frame |= {} if at == 5 else {7: (y, x + 10 + radius, radius)}
    found = tracked(truth := discs(frames))
    assert_same_tracks(found.labels, truth)
    assert not found.table()["parent"].any()


@pytest.mark.parametrize("shared", [[5], [5, 6], [6]], ids=str)
def test_daughters_that_share_a_label_are_born_in_the_true_frame(shared):
    frames = still(13)
    for at, frame in enumerate(frames[5:]):
        y, x = frame.pop(4)
        frame |= {7: (y, x - 4.5 - at / 2, 6), 8: (y, x + 4.5 + at / 2, 6)}
    flawed = (truth := discs(frames)).copy()
    flawed[shared] -= truth[shared] == 8
    found = as_a_models(flawed).track()
    counted = counts(found.labels, parents_in(found.table()), truth, {7: 4, 8: 4}, late=0)
    assert f1(counted).tolist() == [1, 1]


def test_the_tables():
    frames = [{1: (20 + 3 * at, 20 + 4 * at), 2: (100, 100 + 2 * (at % 2))} for at in range(5)]
    del frames[2][1]
    frames[4][3] = 150, 20
    found = from_labels(series(discs(frames), spacing=(0.5, 0.5), unit="um", interval=60)).track()
    table, tracks = found.table(), found.track_table()
    assert table["label"].tolist() == [1, 2, 1, 2, 2, 1, 2, 1, 2, 3] and found.n_regions == 10
    np.testing.assert_array_equal(table["time_s"], 60 * table["frame"])
    expected = {
        "first_frame": [0, 0, 4],
        "last_frame": [4, 4, 4],
        "n_frames": [4, 5, 1],
        "duration_s": [240, 240, 0],
        "path_length": [20, 8, 0],
        "displacement_um": [10, 0, 0],
        "speed": [5, 2, np.nan],
        "speed_um_per_s": [10 / 240, 4 / 240, np.nan],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(tracks[name], values, atol=1e-12)
    assert "time_s" not in tracked(discs(frames)).table()


def test_the_overlay_keeps_a_colour_for_each_track():
    found = tracked(dividing())
    overlay = found.overlay()
    lines = np.ptp(overlay, axis=-1) > 0
    pairs = np.unique(np.column_stack([found.labels[lines], overlay[lines]]), axis=0)
    assert pairs[:, 0].tolist() == list(range(1, 9)) and len(np.unique(pairs[:, 1:], axis=0)) == 8


def test_selecting_growing_and_pickling_keep_the_tracks():
    given_ = from_labels(series(shuffled(dividing())))
    found = given_.track()
    table = found.table()
    some = found.select(table["parent"] > 0)
    assert some.track_table()["label"].tolist() == [7, 8]
    for cells in found.grow(3), given_.grow(3).track(), pickle.loads(pickle.dumps(found)).grow(3):
        np.testing.assert_array_equal(cells.labels * (found.labels > 0), found.labels)
        for name in "parent", "area":
            np.testing.assert_array_equal(cells.table()[name], table[name])
        assert (cells.table()["cell_area"] > table["area"]).all()


def test_regions_are_tracked_and_a_cut_ends_that():
    frames = [{1: (40, 30 + 9 * at, 14), 2: (75, 120 - 9 * at, 14)} for at in range(9)]
    for frame in frames[3:7]:
        frame[3] = 120, 100, 14  # it is no daughter of the region around it
    truth = discs(frames) + 1
    found = segment(series(np.uint8([0, 20, 130, 240, 180])[truth])).track()
    assert_same_tracks(found.labels, truth)
    assert "parent" not in found.cut(n_regions=2).table()


def test_volumes_are_tracked_in_true_proportions():
    _, truth, parents = film(14, (60, 80, 80), 25, 16, seed=1)
    truth = truth[:, 1::3]
    found = tracked(truth, spacing=(3, 1, 1))
    assert (
        parents and min(f1(counts(found.labels, parents_in(found.table()), truth, parents))) > 0.97
    )


@pytest.mark.parametrize("shape", [(20, 20), (5, 20, 20)])
def test_one_image_is_refused(shape):
    with pytest.raises(ValueError, match=r"needs a time series.*time_axis=0"):
        from_labels(np.ones(shape, int)).track()
    with pytest.raises(ValueError, match=r"call track\(\) first"):
        from_labels(series(np.ones((2, *shape), int))).track_table()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.integers(2, 7), st.integers(0, 9), st.sampled_from([2, 3]))
def test_any_labels_give_sound_tracks(seed, frames, count, ndim):
    rng = np.random.default_rng(seed)
    labels = np.zeros((frames, *[6] * (ndim - 2), 14, 14), np.int32)
    for frame, number in itertools.product(labels, range(1, count + 1)):
        box = zip(rng.integers(0, 12, ndim), rng.integers(0, 6, ndim), strict=True)
        frame[tuple(slice(start, start + length) for start, length in box)] = number + 1
    labels[0].flat[:2] = 20, 21  # so that it is never taken for a mask
    given_ = from_labels(series(labels))
    for found in given_.track(), as_a_models(labels).track():
        table, tracks = found.table(), found.track_table()
        np.testing.assert_array_equal(found.labels > 0, given_.labels > 0)
        rows = [[at, n] for at, f in enumerate(found.labels) for n in np.unique(f[f > 0])]
        assert np.column_stack([table["frame"], table["label"]]).tolist() == rows
        assert tracks["label"].tolist() == list(range(1, found.labels.max() + 1))
        born = tracks["parent"] > 0
        assert (
            tracks["last_frame"][tracks["parent"][born] - 1] < tracks["first_frame"][born]
        ).all()
        assert set(np.bincount(tracks["parent"])[1:]) <= {0, 2}
    for ours, theirs in zip(given_.track().labels, given_.labels, strict=True):
        assert_same_tracks(ours, theirs)


def test_chances_are_exact_where_the_events_form_no_loop():
    members = np.array([[1, 2, 0], [2, 3, 4], [4, 5, 0], [3, 6, 0], [6, 7, 8]])
    log_odds = np.array([1.0, 2.5, -0.5, 0.3, 1.2])
    ways = np.array(list(itertools.product([False, True], repeat=5)))
    ways = ways[[np.bincount(members[way].ravel(), minlength=2)[1:].max() < 2 for way in ways]]
    weights = np.exp(ways @ log_odds)
    np.testing.assert_allclose(
        probabilities_of(members, log_odds), weights @ ways / weights.sum(), atol=2e-3
    )
    np.testing.assert_array_equal(likeliest(members, log_odds), ways[weights.argmax()])


def test_a_drawn_film_is_tracked_from_its_pixels():
    pixels, truth, parents = film(seed=5, count=45)
    found = segment(series(pixels), model="nuclei").track()
    links, divisions = f1(counts(found.labels, parents_in(found.table()), truth, parents))
    assert len(parents) > 30 and links >= 0.97 and divisions >= 0.8


@pytest.mark.scored_on(MITOSES)
def test_a_real_film_has_its_three_divisions_in_their_frames():
    found = segment(read_image(MITOSES, stack="time"), model="nuclei")
    tracks = found.track().track_table()
    assert sorted(tracks["first_frame"][tracks["parent"] > 0]) == [4, 4, 8, 8, 8, 8]
    assert found.track().n_regions <= found.n_regions  # no outline is cut


@pytest.mark.scored_on(track_scores.EPIDERMIS)
def test_skin_cells():
    truth, parents = track_scores.epidermis()
    found = tracked(truth)
    links, divisions = f1(counts(found.labels, parents_in(found.table()), truth, parents))
    assert links >= 0.955 and divisions >= 0.74


def test_the_scores_count_wrong_links_and_divisions():
    truth = np.array([[[1, 2, 0]], [[1, 2, 0]], [[1, 3, 4]]])
    swapped = np.array([[[1, 2, 0]], [[2, 1, 0]], [[2, 1, 5]]])
    assert counts(truth, {3: 2, 4: 2}, truth, {3: 2, 4: 2}).tolist() == [[5, 5, 5], [1, 1, 1]]
    assert counts(swapped, {}, truth, {3: 2, 4: 2}).tolist() == [[2, 4, 5], [0, 0, 1]]

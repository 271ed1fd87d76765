"""Strips cover their range once, and the threads that take them change no byte."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmsseg
from bmsseg.base import threads
from bmsseg.base.threads import in_strips, sharing_strips
from tests.pictures import sample
from tests.strategies import quick


@quick
@given(st.integers(0, 50), st.integers(1, 6), st.sampled_from([0, 1e6, 1e8]))
def test_strips_cover_the_range_in_order(count, workers, nanoseconds):
    before = set(threading.enumerate())
    with sharing_strips(workers):
        strips = in_strips(range, count, nanoseconds)
    assert [item for strip in strips for item in strip] == list(range(count))
    assert set(threading.enumerate()) <= before


def test_strips_run_side_by_side_and_a_helpers_error_is_raised():
    both, caller = threading.Barrier(2), threading.current_thread()

    def work(start, stop):
        both.wait(30)
        if threading.current_thread() is not caller:
            raise ZeroDivisionError

    with sharing_strips(2), pytest.raises(ZeroDivisionError):
        in_strips(work, 2, 1e6)


PHOTO, RNG = sample("coffee.png")[:150, :203], np.random.default_rng(0)
CASES = {
    "photograph": (PHOTO, {}),
    "grey and masked": (PHOTO[..., 1], {"mask": RNG.random(PHOTO.shape[:2]) > 0.1}),
    "adaptive": (PHOTO, {"adaptive": True, "hs": 13}),
    "weighted": (PHOTO, {"weights": RNG.uniform(1, 2, PHOTO.shape[:2]), "hs": 3}),
    "narrow": (PHOTO[:, :3], {}),
    "volume": (PHOTO[..., 0].reshape(30, 35, 29), {"channel_axis": None, "hs": 4}),
}


@pytest.mark.parametrize("case", CASES)
def test_any_number_of_strips_gives_the_same_result(case, monkeypatch):
    image, options = CASES[case]
    alone = bmsseg.segment(image, workers=1, **options)
    monkeypatch.setattr(threads, "_HANDOVER", 20)  # or so small an image would be one strip
    for workers in (2, 7):
        shared = bmsseg.segment(image, workers=workers, **options)
        np.testing.assert_array_equal(shared.labels, alone.labels)
        np.testing.assert_array_equal(shared.clusters, alone.clusters)


@pytest.mark.parametrize(
    ("name", "options"), [("a.svg", {}), ("a.geojson", {"smooth_outlines": True}), ("a.zip", {})]
)
def test_strips_change_no_byte_of_outlines(name, options, tmp_path, monkeypatch):
    files = []
    for longest in (1e18, 20_000):
        monkeypatch.setattr(threads, "_LONGEST_STRIP", longest)
        bmsseg.segment(PHOTO).save(path := tmp_path / f"{longest}{name}", **options)
        files.append(path.read_bytes())
    assert files[0] == files[1]

"""The documented kernel table, and the experiments behind the pictures."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks import paper
from bmsseg.meanshift.kernels import KERNELS
from tests import oracle


def test_kernel_table_states_where_the_fast_path_cuts():
    page = (Path(__file__).parents[2] / "docs" / "reference" / "paper.md").read_text("utf-8")
    stated = dict(re.findall(r"^\| `([\w-]+)`.*\| ([\d.]+) \|$", page, re.M))
    assert stated == {name: f"{kernel.fast_reach:g}" for name, kernel in KERNELS.items()}


@pytest.mark.parametrize("name", oracle.COLLAPSING)
def test_cuts_lose_what_the_page_says(name):
    g, kernel = oracle.G[name], KERNELS[name]
    assert 0.04 < g(kernel.fast_reach) / g(0.0) < 0.09
    assert g(kernel.reach) / g(0.0) < np.finfo(float).eps


def test_two_points_follow_the_recurrence(monkeypatch):
    monkeypatch.setattr(paper, "DIGITS", 200)
    monkeypatch.setattr(paper, "TERMS", 7)
    np.testing.assert_allclose(paper.measured_decades(), paper.predicted_decades()[:5], rtol=1e-4)


def test_chosen_bandwidth_is_the_smallest_that_keeps_groups_whole():
    X, truth = np.array([0, 0.5, 2, 2.2]), np.array([0, 0, 1, 1])
    assert paper.choose_bandwidth(X, truth, "epanechnikov") == 0.51

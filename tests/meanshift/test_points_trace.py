"""The convergence report, the trace and its plot."""

import sys

import numpy as np
import pytest
from hypothesis import given
from PIL import Image

from bmsseg import blurring_mean_shift
from bmsseg.render.trace_plot import check_plotting, plot_trace
from tests import oracle
from tests.meanshift.cases import allow_tricube, blobs, cases, quick

pytestmark = allow_tricube


def trace_of(X, **options):
    return blurring_mean_shift(X, bandwidth=1, trace=True, **options).convergence.trace


@pytest.mark.parametrize("kernel", oracle.KERNELS)
@quick
@given(cases())
def test_columns_describe_the_trajectories(kernel, case):
    trace = case.trace(kernel, 8)
    path = (trace.trajectories - case.X.mean(0)) / case.h
    moves = np.linalg.norm(np.diff(path, axis=0), axis=2).max(1)
    np.testing.assert_allclose(trace.largest_move, [0, *moves], atol=1e-11)
    for step, points in enumerate(path):
        objective = oracle.objective(points, kernel, case.weights, case.scales)
        assert trace.objective[step] == pytest.approx(objective, rel=1e-10)
        r = oracle.distances(points) / oracle.pair_bandwidths(case.scales)
        joined = (r <= 1) | (kernel in oracle.COLLAPSING)
        components = oracle.components(joined)
        assert trace.n_components[step] == components.max() + 1
        # Points about 1e-12 apart may count either way.
        fewest, most = (oracle.components(r <= near).max() + 1 for near in (2e-12, 5e-13))
        assert fewest <= trace.n_points[step] <= most
        if fewest == most:
            closed = (joined == (components[:, None] == components)).all()
            singular = (r[joined] < 2e-12).all()
            assert trace.state[step] == ("singular" if singular else "closed" if closed else "open")


@pytest.mark.parametrize("kernel", ["epanechnikov", "triweight", "cauchy"])
@quick
@given(cases())
def test_trajectories_are_the_steps_of_an_untraced_run(kernel, case):
    plain, traced = case.run(kernel, 10), case.run(kernel, 10, trace=True)
    path = traced.convergence.trace.trajectories
    assert plain.convergence.trace is None
    assert len(path) == plain.convergence.steps + 1
    assert (path[-1] == plain.points).all()
    expected = [case.X / case.h] + [case.ask(oracle.step, kernel, points) for points in path[:-1]]
    np.testing.assert_allclose(path / case.h, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("weights", [None, np.ones((2, 2))])
@pytest.mark.parametrize(
    ("kernel", "gap", "state", "stable"),
    [
        ("epanechnikov", 0.5, "closed", True),
        ("epanechnikov", 1, "closed", False),
        ("epanechnikov", 1.5, "singular", True),
        ("cosine", 1, "closed", False),  # G(1) = 1
        ("biweight", 1, "singular", False),  # G(1) = 0
        ("biweight", 0, "singular", True),
        ("tricube", 0, "singular", False),  # G(0) = 0
        ("gaussian", 50, "closed", True),
    ],
)
def test_state_of_two_points(kernel, gap, state, stable, weights):
    trace = trace_of([0, gap], kernel=kernel, weights=weights)
    assert (trace.state[0], trace.stable[0]) == (state, stable)


def test_table_has_a_row_for_the_start_and_each_step():
    table = trace_of([0, 0.8, 1.6]).table()
    assert " ".join(table) == "step objective largest_move n_points n_components state stable"
    assert table["step"].tolist() == [0, 1, 2]
    assert table["state"].tolist() == ["open", "closed", "singular"]


def test_settled_is_the_share_of_weight_that_the_last_step_left_alone():
    report = blurring_mean_shift(
        [0, 0.5, 9], bandwidth=1, weights=[1, 1, 6], max_iter=1
    ).convergence
    assert (report.steps, report.reason, report.settled) == (1, "step limit", 0.75)


@pytest.mark.parametrize("X", [[3.0], blobs([[0, 0], [5, 0]], 40)[0]])
@pytest.mark.filterwarnings("error")
def test_plot_is_a_png_whatever_the_suffix(X, tmp_path):
    plot_trace(trace_of(X), tmp_path / "staged.tmp")
    assert [path.name for path in tmp_path.iterdir()] == ["staged.tmp"]
    with Image.open(tmp_path / "staged.tmp") as picture:
        assert picture.format == "PNG"
        assert np.ptp(np.asarray(picture)[..., :3], axis=2).any()  # the curves are coloured


def test_plotting_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"bmsseg\[plot\]"):
        check_plotting()

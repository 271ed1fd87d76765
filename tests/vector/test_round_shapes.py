"""The curves of an SVG file, against the shapes from which its image was drawn."""

from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

from benchmarks.svg import coverage, disc, distance, error, painted, paths_in, star
from tests.pictures import noisy

seeded = settings(
    max_examples=15,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
BLACK, WHITE, RED, BLUE = (0, 0, 0), (255, 255, 255), (210, 50, 40), (40, 60, 200)
pairs = st.sampled_from([(WHITE, BLACK), (BLACK, WHITE), (BLUE, RED)])
centres = st.tuples(st.floats(50, 51), st.floats(50, 51))
SIDE = 100
DISC = disc((50.3, 49.6), 21.2)


@pytest.fixture
def traced(bmsseg):
    """The paths of an image's SVG file."""

    def trace(image, more=""):
        if image.dtype == np.uint8 and image.shape[-1] in (3, 4):
            Image.fromarray(image).save(name := "a.png")
        else:
            np.save(name := "a.npy", image)
        Path("a.mean.svg").unlink(missing_ok=True)
        assert bmsseg(f"segment {name} -o . --save svg {more}").status == 0
        return paths_in("a.mean.svg")

    return trace


@seeded
@given(centres, st.floats(5, 45), pairs)
def test_a_disc_is_round(traced, centre, radius, pair):
    shape = disc(centre, radius)
    assert error(traced(painted(pair[0], (shape, pair[1]))), shape) < 0.3


def test_long_runs_on_a_large_disc_are_no_corners(traced):
    shape = disc((310.5, 310), 300)
    paths = traced(painted(WHITE, (shape, BLACK), side=620))
    assert error(paths, shape) < 0.3
    assert len(paths[1][0]) < 20


@seeded
@given(centres, st.floats(5, 30), st.floats(3, 15), pairs)
def test_a_ring_is_round_on_both_sides(traced, centre, radius, width, pair):
    shape = disc(centre, radius + width) - disc(centre, radius)
    assert error(traced(painted(pair[0], (shape, pair[1]))), shape) < 0.3


@pytest.mark.parametrize(
    ("radii", "n_points", "most"), [([1], 4, 0.3), ([1], 3, 0.5), ([1, 0.382], 10, 1)]
)
@seeded
@given(centre=centres, size=st.floats(20, 45), degrees=st.integers(0, 24), pair=pairs)
def test_corners_stay_sharp(traced, radii, n_points, most, centre, size, degrees, pair):
    shape = star(centre, np.multiply(radii, size), n_points, 45 + 7 * degrees)
    paths = traced(painted(pair[0], (shape, pair[1])))
    assert error(paths, shape) < most
    assert len(paths[1][0]) <= n_points + 2


def test_rounded_corners_stay_round_between_sides_that_mix_no_pixel(traced):
    shape = shapely.box(15, 25, 85, 75).buffer(5)
    assert error(traced(painted(WHITE, (shape, BLUE))), shape) < 0.3


@pytest.mark.parametrize("behind", [disc((70, 60), 14), shapely.box(0, 52.4, 100, 100)])
def test_a_disc_stays_round_where_three_regions_meet(traced, behind):
    assert error(traced(painted(WHITE, (behind, BLUE), (DISC, RED))), DISC) < 0.3


@pytest.mark.parametrize("noise", [0, 4])
def test_hard_rectangles_are_exact(traced, noise):
    outer, inner = shapely.box(20, 20, 70, 60), shapely.box(22, 22, 68, 58)
    image = painted((230, 230, 230), (outer, (130, 130, 130)), (inner, (20, 20, 20)))
    paths = traced(noisy(image, noise, 0))
    assert error(paths, inner) == error(paths, outer - inner) == 0


@seeded
@given(centres, st.floats(5, 45))
def test_a_hard_disc_does_not_follow_its_staircase(traced, centre, radius):
    shape = disc(centre, radius)
    assert error(traced(painted(WHITE, (shape, BLACK), zoom=1)), shape) < 0.6


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [("u2", 0, 60_000), ("i2", -30_000, 30_000), ("i8", 2**40, 2**41), ("f2", 0, 1), ("f8", 5, -3)],
)
def test_any_type_and_number_of_bands_will_do(traced, dtype, low, high):
    image = (low + (high - low) * coverage(DISC, SIDE)).astype(dtype)
    assert error(traced(image), DISC) < 0.3
    assert error(traced(np.dstack([image] * 5), "--axes YXC"), DISC) < 0.3


def test_a_border_with_missing_pixels_stays_on_them(traced):
    image = coverage(DISC, SIDE)
    image[:20] = np.nan
    ground, _ = paths = traced(image)
    assert error(paths, DISC) < 0.3
    assert distance(ground[:1], shapely.box(0, 20, SIDE, SIDE)) == 0


def test_a_disc_on_a_transparent_ground_is_round(traced):
    alpha = np.rint(255 * coverage(DISC, SIDE))
    image = np.dstack([np.multiply.outer(alpha > 0, RED), alpha]).astype("u1")
    assert error(traced(image), DISC) < 0.3


def test_each_piece_of_a_label_has_its_own_colours(traced):
    one, other = disc((25.2, 50), 15), disc((70, 50.7), 18)
    markers = np.zeros((SIDE, SIDE), int)
    markers[5, 5], markers[50, 25], markers[50, 70] = 1, 2, 2
    np.save("markers.npy", markers)
    image = painted((128, 128, 128), (one, BLACK), (other, WHITE))
    assert error(traced(image, "--markers markers.npy"), one | other) < 0.3

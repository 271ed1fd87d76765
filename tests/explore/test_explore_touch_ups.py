"""What was clicked stays, and a stroke that corrects it stays local."""

import numpy as np
import pytest

from tests.explore.driving import (
    PHOTO,
    brush,
    click,
    interior,
    marks,
    place,
    selected,
    settle,
    state,
    touch,
)
from tests.explore.test_explore_editing import CORNER, CUP, TABLE, under
from tests.explore.test_explore_leaving import accepting, leave_and_go_back

COFFEE, SPOON, SAUCER = (75, 145), (145, 185), ((110, 60), (140, 70))


def click_among(page, count, pixel):
    page.fill("#count", str(count))
    click(page, pixel)


def region(plain, count, pixel):
    labels = plain.cut(n_regions=count).labels
    return labels == labels[pixel]


def invert_twice(page):
    page.click("#invert")
    page.click("#invert")


@pytest.mark.parametrize("clicks", [1, 3])
def test_a_region_clicked_out_of_a_larger_one_stays_out(visit, photo_page, plain, clicks):
    page = visit(photo_page)
    click_among(page, 2, COFFEE)
    for _ in range(clicks):
        click_among(page, 20, SPOON)
    expected = region(plain, 2, COFFEE) & ~region(plain, 20, SPOON)
    brush(page, "k", *SAUCER)
    brush(page, "d", *TABLE)
    assert np.array_equal(selected(page), expected)
    brush(page, "k", (150, 250))  # on the table, so that it spreads
    assert not selected(page)[region(plain, 20, SPOON)].any()


@pytest.mark.parametrize(
    "strokes",
    [
        [("d", COFFEE), ("k", CORNER)],
        [("k", COFFEE), ("d", CORNER)],
        [("d", CORNER, (40, 40)), ("k", COFFEE, (30, 145))],  # each runs over the edge
        [("k", (100, 270)), ("d", (104, 274)), ("d", COFFEE)],  # adds too much, and takes it back
        [("d", (190, 10)), ("k", COFFEE)],  # the first misses
    ],
)
def test_touch_ups_stay_local(visit, photo_page, plain, strokes):
    page = visit(photo_page)
    click(page, CORNER)
    click(page, COFFEE)
    for key, *pixels in strokes:
        before, marked = state(page)
        drawn = brush(page, key, *pixels) != marked
        after = selected(page)
        assert (after[drawn] == (key == "k")).all()
        assert not (after != before)[~under(plain.labels, drawn)].any()


def test_a_stroke_that_leaves_a_clicked_region_spreads_from_there(visit, photo_page, plain):
    page, clicked = visit(photo_page), region(plain, 12, COFFEE)
    click(page, COFFEE)
    brush(page, "k", COFFEE, *SAUCER)
    markers = brush(page, "d", *TABLE) * ~clicked
    assert np.array_equal(selected(page), clicked | (plain.cut(markers=markers).labels == 1))


@pytest.mark.parametrize("moment", range(3))
def test_inverting_twice_changes_nothing(visit, photo_page, plain, moment):
    page = visit(photo_page)
    for index, (key, stroke) in enumerate([("k", CUP), ("d", TABLE), ("d", SAUCER)]):
        if index == moment:
            invert_twice(page)
        markers = brush(page, key, *stroke)
    assert np.array_equal(selected(page), plain.cut(markers=markers).labels == 1)


@pytest.mark.parametrize(
    "clicks",
    [
        [(20, SPOON), (20, COFFEE), (20, SPOON)],
        [(20, SPOON), (2, COFFEE), (2, COFFEE)],  # leaves nothing selected
    ],
)
def test_clicks_that_were_taken_back_leave_no_hole(visit, photo_page, plain, clicks):
    page = visit(photo_page)
    for count, pixel in clicks:
        click_among(page, count, pixel)
    clicked = selected(page)
    brush(page, "k", *SAUCER)
    spread = plain.cut(markers=brush(page, "d", *TABLE)).labels == 1
    assert spread[SPOON] and np.array_equal(selected(page), clicked | spread)


def in_view(page):
    """The pixels of which some part is on the stage."""
    stage, (x, y) = page.locator("#stage").bounding_box(), place(page, 0, 0)
    scale = place(page, 0, 1)[0] - x
    rows, columns = np.indices(PHOTO.shape[:2])
    across = np.abs(x + scale * columns - stage["x"] - stage["width"] / 2)
    down = np.abs(y + scale * rows - stage["y"] - stage["height"] / 2)
    return (2 * across < stage["width"] + scale) & (2 * down < stage["height"] + scale)


@pytest.mark.parametrize("finger", [False, True])
def test_a_stroke_paints_only_what_is_seen(visit, photo_page, finger):
    page = visit(photo_page, has_touch=True)
    for _ in range(3):
        page.click("#zoom-in")
    page.press("#stage", "k")
    path = [(400, 300), (1050, 300), (1050, 740), (300, 740), (300, 400), (300, 5)]
    if finger:
        touch(page, *([at] for at in path))
    else:
        page.mouse.move(*path[0])
        page.mouse.down()
        for at in path[1:]:
            page.mouse.move(*at)
        page.mouse.up()
    seen, painted = in_view(page), marks(page) > 0
    assert not painted[~seen].any()
    rows, columns = np.nonzero(seen)
    assert painted[rows.min()].any() and painted[rows.max()].any()
    assert painted[:, columns.max()].any()


@pytest.mark.parametrize("seed", range(2))
def test_random_edits_keep_what_the_user_did(visit, photo_page, plain, seed):
    """A twin gets the same edits without the detours, and must end the same."""
    page, twin = (visit(photo_page, on_dialog=accepting([]), has_touch=True) for _ in range(2))
    random = np.random.default_rng(seed)
    clicked, last_clicks = np.zeros(PHOTO.shape[:2], bool), []

    def pixel():
        return tuple(random.integers(PHOTO.shape[:2]).tolist())

    def pinch():
        x, y = place(page, 100, 150)
        touch(page, [(x, y)], [(x, y), (x + 40, y)], [(x - 20, y), (x + 70, y)])

    def stroke_zoomed_in_and_undone():
        page.click("#zoom-in")
        page.press("#stage", "k")
        before = marks(page)
        touch(page, [(400, 300)], [(1090, int(random.integers(760)))])
        drawn = marks(page) != before
        assert drawn.any() and not drawn[~in_view(page)].any()
        page.click("#undo")

    detours = [
        pinch,
        stroke_zoomed_in_and_undone,
        lambda: invert_twice(page),
        lambda: leave_and_go_back(page),
    ]
    for step, kind in enumerate(random.permutation(list("sssssskkkkddddii"))):
        before = state(page)
        detours[step % len(detours)]()
        page.click("#zoom-fit")
        assert np.array_equal(state(page), before)
        if kind == "i":
            for each in (page, twin):
                each.click("#invert")
            assert np.array_equal(selected(page), before[0] == 0)
        elif kind == "s":
            count = int(random.choice([8, 20, 60]))
            inside = region(plain, count, pixel())
            at = interior(inside, True)
            click_among(twin, count, at)
            page.fill("#count", str(count))
            page.press("#stage", "s")
            x, y = place(page, *at)
            touch(page, [(x, y)], [(x + 6, y)])
            assert np.array_equal(
                selected(page), np.where(inside, not before[0][inside].all(), before[0])
            )
            again = any(np.array_equal(inside, earlier) for earlier in last_clicks)
            clicked[inside] = not again
            clicked &= selected(page).any()
            last_clicks.append(inside)
        else:
            start = pixel()
            end = np.clip(start + random.integers(-15, 16, 2), 0, (199, 299)).tolist()
            brush(twin, kind, start, end)
            drawn = brush(page, kind, start, end) != before[1]
            changed = selected(page) != before[0]
            touched = under(plain.labels, drawn)
            assert (selected(page)[drawn] == (kind == "k")).all()
            assert not changed[clicked & ~touched].any()
            assert not (clicked[drawn].all() and changed[~touched].any())
            last_clicks.clear()
        settle(page)
        assert np.array_equal(state(page), state(twin))

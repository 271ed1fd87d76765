"""Gestures that change only the view, and the page on a phone."""

import numpy as np
import pytest

from tests.explore.driving import (
    PHONE,
    PHOTO,
    partition,
    place,
    selected,
    settle,
    state,
    touch,
    written,
)


@pytest.fixture(params=["Select", "Keep", "Drop"])
def edited(request, visit, photo_page):
    """A phone's page with one region selected. Afterwards, that must be its only edit."""
    page = visit(photo_page, **PHONE)
    page.touchscreen.tap(*place(page, 100, 150))
    page.get_by_label(request.param, exact=True).tap()
    before = state(page)
    assert before.any()
    yield page
    assert np.array_equal(state(page), before)
    page.click("#undo")
    assert not state(page).any()
    assert page.is_disabled("#undo")


def scale(page):
    return page.evaluate("explorer.viewport.scale")


def test_two_fingers_zoom_and_pan(edited):
    (x, y), fitted = place(edited, 100, 150), scale(edited)
    first_alone = [(x - 50, y)], [(x - 30, y)]
    touch(edited, *first_alone, [(x - 30, y), (x + 30, y)], [(x - 90, y), (x + 90, y)])
    assert scale(edited) == pytest.approx(3 * fitted, rel=0.01)

    x, y = place(edited, 100, 150)
    touch(edited, [(x - 30, y), (x + 30, y)], [(x + 10, y + 20), (x + 70, y + 20)])
    assert place(edited, 100, 150) == pytest.approx((x + 40, y + 20), abs=1)
    assert scale(edited) == pytest.approx(3 * fitted, rel=0.01)


def test_unfinished_gestures_and_the_margin_edit_nothing(edited):
    x, y = place(edited, 100, 150)
    touch(edited, [(x, y), (x + 40, y)], [(x, y)], [(x - 40, y)])  # one finger stays
    touch(edited, [(x, y)], [(x + 30, y)], end="touchCancel")
    touch(edited, [(x, y)], [(x, y), (x, 10)])  # the second is on the header
    touch(edited, [(x, 10)], [(x, 10), (x, y)])
    edited.click("#zoom-fit")
    left, y = place(edited, 100, 0)
    touch(edited, [(left - 3, y)])  # nearer to the image than the brush's radius
    edited.mouse.click(left - 3, y)
    assert selected(edited)[100, 150]


def test_a_stroke_may_start_on_the_margin(visit, photo_page):
    page = visit(photo_page, **PHONE)
    page.get_by_label("Keep").tap()
    left, y = place(page, 100, 0)
    touch(page, [(left - 3, y)], [(left + 40, y)])
    assert selected(page)[100, :20].all()


def test_the_field_follows_the_slider_after_typing(visit, photo_page):
    page = visit(photo_page, **PHONE)
    page.fill("#count", "7")
    box = page.locator("#slider").bounding_box()
    y = box["y"] + box["height"] / 2
    touch(page, *([(box["x"] + share * box["width"], y)] for share in (0.6, 0.4, 0.2)))
    assert int(page.input_value("#count")) == partition(page).max() > 7


@pytest.mark.parametrize("size", [(360, 740), (320, 568), (667, 375), (844, 390)], ids=str)
@pytest.mark.parametrize("pixels", [PHOTO[:60, :90], PHOTO[:120, :40]], ids=["wide", "tall"])
def test_tools_are_in_sight_and_the_tip_is_off_the_image(visit, tmp_path, pixels, size):
    viewport = dict(zip(("width", "height"), size, strict=True))
    page = visit(written(tmp_path, pixels), **{**PHONE, "viewport": viewport})
    stage = page.locator("#stage").bounding_box()
    for control in ("#stage", "#tools", "#undo", "#invert", "#clear"):
        box = page.locator(control).bounding_box()
        assert box["x"] + box["width"] <= viewport["width"]
        assert box["y"] + box["height"] <= viewport["height"]
    page.touchscreen.tap(*place(page, 30, 20))
    settle(page)
    tip = page.locator("#tip").bounding_box()
    assert tip["y"] >= stage["y"] + stage["height"] or tip["x"] >= stage["x"] + stage["width"]
    assert page.locator("#stage").bounding_box() == stage

"""Fingers, keys and small screens reach everything, and the cut-out keeps its alpha."""

import numpy as np
import pytest
from PIL import Image

from bmsseg.cli.commands import run
from tests.explore.driving import (
    PHONE,
    PHOTO,
    click,
    download,
    place,
    selected,
    settle,
    text,
    touch,
    written,
)


def phone(width, height):
    return {**PHONE, "viewport": {"width": width, "height": height}}


@pytest.mark.parametrize("kind", ["RGBA", "LA", "array", "floats", "16 bits"])
def test_the_cut_out_has_the_pictures_own_colours_and_alpha(visit, tmp_path, kind):
    alpha = np.tile(np.arange(256, dtype=np.uint8), (30, 1))
    rgba = np.dstack([PHOTO[80:110, :256], alpha])
    if kind in ("RGBA", "LA"):
        image = Image.fromarray(rgba).convert(kind)
        image.save(tmp_path / "a.png")
        assert run(["explore", str(tmp_path / "a.png"), "-o", str(tmp_path / "page.html")]) == 0
        rgba = np.array(image.convert("RGBA"))
    else:
        rgba[..., 3] = np.where(np.arange(30)[:, None] < 28, 255 * (alpha > 40), alpha)
        scale = {"array": np.uint8(1), "floats": 1 / 255, "16 bits": np.uint16(257)}[kind]
        written(tmp_path, rgba * scale)
    page = visit(tmp_path / "page.html")
    page.click("#invert")
    click(page, (15, 200))
    settle(page)
    chosen = download(page, "#save-mask") > 0
    assert not chosen[15, 200] and len(np.unique(rgba[chosen, 3])) > 50
    assert np.array_equal(download(page, "#save-cutout"), rgba * chosen[..., None])


@pytest.mark.parametrize(("slip", "selects"), [(6, True), (12, True), (30, False)])
def test_a_tap_may_slip(visit, photo_page, slip, selects):
    page = visit(photo_page, **PHONE)
    x, y = place(page, 75, 145)
    touch(page, [(x, y)], [(x + slip, y)])
    assert selected(page)[75, 145] == selects


@pytest.mark.parametrize("size", [(360, 740), (320, 568), (740, 360), (820, 1180)], ids=str)
def test_every_band_can_be_read(visit, tmp_path, size):
    bands = np.tile(np.linspace(0.012345, 0.098765, 16), (40, 60, 1))
    bands[20:] *= 3
    page = visit(written(tmp_path, bands), **phone(*size))
    stage = page.locator("#stage").bounding_box()
    page.touchscreen.tap(*place(page, 10, 10))
    assert text(page, "#tip-colour").count(",") == 15
    strip, means = (page.locator(name).bounding_box() for name in (".tip-strip", "#tip-colour"))
    assert strip["y"] <= means["y"]
    assert means["y"] + means["height"] <= strip["y"] + strip["height"]
    assert means["x"] + means["width"] <= size[0]
    assert page.locator("#stage").bounding_box() == stage


@pytest.mark.parametrize("size", [(740, 360), (844, 390), (915, 412)], ids=str)
def test_sideways_the_image_fills_the_height(visit, photo_page, size):
    page = visit(photo_page, **PHONE)
    page.set_viewport_size(phone(*size)["viewport"])
    settle(page)
    (left, top), (right, bottom) = place(page, 0, 0), place(page, 199, 299)
    assert 0 <= top < bottom <= size[1] and bottom - top > 0.9 * size[1]
    assert 0 <= left < right < page.locator("#tools").bounding_box()["x"]
    assert page.evaluate("document.documentElement.scrollWidth") == size[0]


def test_the_cursor_stays_while_the_focus_is_away(visit, photo_page):
    page = visit(photo_page)
    for key in ("ArrowLeft", "ArrowLeft", "ArrowUp"):
        page.press("#stage", key)
    settle(page)
    cursor = page.locator("#crosshair").bounding_box()
    page.keyboard.press("Tab")
    settle(page)
    assert page.is_hidden("#crosshair")
    page.keyboard.press("Shift+Tab")
    settle(page)
    assert page.locator("#crosshair").bounding_box() == cursor


@pytest.mark.parametrize("focus", ["#stage", "#invert", "body"])
def test_letters_work_in_either_case_and_on_any_keyboard(visit, photo_page, focus):
    page = visit(photo_page)
    for key, tool in (("K", "Keep"), ("Shift+D", "Drop"), ("s", "Select"), ("Control+d", "Select")):
        page.press(focus, key)
        assert page.get_by_label(tool, exact=True).is_checked()
    page.dispatch_event(focus, "keydown", {"key": "л", "code": "KeyK"})
    assert page.get_by_label("Keep").is_checked()
    click(page, (10, 10))
    page.press(focus, "Control+Shift+Z")  # redo, in other programs
    assert selected(page).any()
    page.press(focus, "Shift+Z")
    assert not selected(page).any()

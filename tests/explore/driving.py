"""Write a page, act on it as a user does, and read what it shows."""

import json
from pathlib import Path

import numpy as np
from PIL import Image

import bmsseg
from bmsseg.base.options import Options
from bmsseg.explore.page import write_page

PHOTO = np.array(Image.open(Path(__file__).parents[2] / "images" / "coffee.png"))[::2, ::2]
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}


def written(folder, pixels, name="photo.png", **options):
    picture, path = bmsseg.Picture(pixels=pixels, bare=True), folder / "page.html"
    write_page(picture, Options(**options), source_name=name, output=path, command_flags=[])
    return path


def settle(page):
    page.wait_for_selector("body[aria-busy=false]")
    page.evaluate("new Promise((done) => requestAnimationFrame(done))")


def text(page, selector):
    settle(page)
    return page.text_content(selector)


def partition(page):
    settle(page)
    labels, width = page.evaluate(
        """[JSON.stringify(Array.from(explorer.result.leaves, (_, i) => explorer.cut.regionAt(i))),
            explorer.photo.width]"""
    )
    return np.reshape(json.loads(labels), (-1, width))


def place(page, row, column):
    """Where the middle of an image's pixel is in the window."""
    settle(page)
    left, top, scale = page.evaluate("['left', 'top', 'scale'].map((k) => explorer.viewport[k])")
    stage = page.locator("#stage").bounding_box()
    return stage["x"] + left + (column + 0.5) * scale, stage["y"] + top + (row + 0.5) * scale


def download(page, button):
    with page.expect_download() as started:
        page.press(button, "Enter")
    return np.array(Image.open(started.value.path()))


def interior(labels, label):
    from scipy.ndimage import distance_transform_edt

    depth = distance_transform_edt(np.pad(labels == label, 1))[1:-1, 1:-1]
    return np.unravel_index(depth.argmax(), depth.shape)


def _pixels(page, name):
    settle(page)
    digits = page.evaluate(f"explorer.{name}.pixels.join('')")
    return (np.frombuffer(digits.encode(), np.uint8) - ord("0")).reshape(PHOTO.shape[:2])


def selected(page):
    return _pixels(page, "selection") > 0


def marks(page):
    return _pixels(page, "strokes")


def state(page):
    """The selection and the strokes, as one array."""
    return np.stack([selected(page), marks(page)])


def click(page, pixel):
    page.press("#stage", "s")
    page.mouse.click(*place(page, *pixel))


def brush(page, key, *pixels):
    page.press("#stage", key)
    page.mouse.move(*place(page, *pixels[0]))
    page.mouse.down()
    for pixel in pixels[1:]:
        page.mouse.move(*place(page, *pixel))
    page.mouse.up()
    return marks(page)


def touch(page, *moments, end="touchEnd"):
    """Each moment lists the fingers' places in the window. Fingers are added and lifted last."""
    screen, before = page.context.new_cdp_session(page), []
    for places in moments:
        fingers = [{"x": x, "y": y, "id": i} for i, (x, y) in enumerate(places)]
        if len(fingers) < len(before):
            event = {"type": "touchEnd", "touchPoints": before[len(fingers) :]}
        else:
            kind = "touchStart" if len(fingers) > len(before) else "touchMove"
            event = {"type": kind, "touchPoints": fingers}
        screen.send("Input.dispatchTouchEvent", event)
        before = fingers
        settle(page)
    screen.send("Input.dispatchTouchEvent", {"type": end, "touchPoints": []})
    settle(page)

"""Finding an image in the report of a plate, and coming back to it."""

from itertools import pairwise

import numpy as np
import pytest
from PIL import Image

from bmsseg.pipeline.outputs.report import Row, card_of, write_report
from tests.rasters import photograph

DESKTOP = {"viewport": {"width": 1100, "height": 760}}
PHONE = {"viewport": {"width": 320, "height": 640}, "has_touch": True, "is_mobile": True}


@pytest.fixture
def plate(browser, tmp_path):
    """Opens a report in which every well has 57 objects, but for well 9."""
    contexts, errors = [], []

    def open_report(device=DESKTOP, wells=200, areas=(90, 100, 900)):
        card = card_of(photograph(200, 200), {"area": np.array(areas)}, "object")
        Image.new("RGB", (9, 9)).save(tmp_path / "overlay.png")
        rows = [
            Row(f"well{n}.tif", card, 3 if n == 9 else 57, link="overlay.png")
            for n in sorted(range(1, wells + 1), key=str)
        ]
        contexts.append(browser.new_context(offline=True, **device))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: errors.append(error))
        write_report(path := tmp_path / "report.html", "plate", rows)
        page.goto(path.as_uri())
        return page

    yield open_report
    for context in contexts:
        context.close()
    assert not errors


def shown(page):
    return [int(name[4:-4]) for name in page.locator("article:visible h3").all_text_contents()]


def test_wells_are_in_natural_order_and_links_have_their_names(plate):
    page = plate()
    assert shown(page) == [9, *range(1, 9), *range(10, 201)]
    assert page.get_by_role("link", name="well57.tif").count() == 1


def test_the_filter_goes_by_name_and_says_what_it_found(plate):
    page = plate()
    for typed, wells, message, headings in [
        ("well57 ", [57], "1 of 200", ["No warnings (1)"]),
        ("57", [57, 157], "2 of 200", ["No warnings (2)"]),
        ("nowhere", [], "No image", []),
        ("objects", [], "No image", []),
        ("far below", [9], "warning", ["Look at these first (1)"]),
    ]:
        page.fill("input", typed)
        assert shown(page) == wells
        assert message in page.get_by_role("status").inner_text()
        assert page.locator("h2:visible").all_inner_texts() == headings
    page.fill("input", " ")
    assert len(shown(page)) == 200 and not page.get_by_role("status").text_content()


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])
@pytest.mark.parametrize(
    ("wells", "typed", "well"), [(200, "", 43), (200, "4", 43), (1000, "4", 543)]
)
def test_back_shows_the_report_as_it_was_left(plate, device, wells, typed, well):
    page = plate(device, wells)
    page.fill("input", typed)
    card = page.locator("article", has_text=f"well{well}.tif")
    for _ in range(min(card.evaluate("card => card.offsetTop") // 600, 30)):
        page.evaluate("scrollBy(0, 600), new Promise(requestAnimationFrame)")
    card.scroll_into_view_if_needed()
    before, box = shown(page), card.bounding_box()
    for _ in range(2):
        card.locator("a").click()
        page.wait_for_url("**/overlay.png")
        page.go_back()
        page.evaluate("new Promise(requestAnimationFrame)")
        assert page.input_value("input") == typed and shown(page) == before
        assert card.bounding_box() == pytest.approx(box, abs=1)


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])
@pytest.mark.parametrize("areas", [(100,), (100, 109), (90, 900), (1e6, 3e7)], ids=str)
def test_axis_labels_are_legible(plate, device, areas):
    page = plate(device, 4, areas)
    boxes = [label.bounding_box() for label in page.locator("text:visible").all()]
    assert len(boxes) >= 2 and min(box["height"] for box in boxes) >= 12
    assert all(one["x"] + one["width"] < other["x"] for one, other in pairwise(boxes))
    assert boxes[0]["x"] >= 0
    assert boxes[-1]["x"] + boxes[-1]["width"] <= device["viewport"]["width"]

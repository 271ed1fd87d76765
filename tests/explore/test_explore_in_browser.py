"""The page in real Chromium, against `segment` and `cut`."""

import shlex
from base64 import b64decode
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from bmsseg.cli.commands import run
from tests.explore.driving import (
    PHONE,
    PHOTO,
    download,
    interior,
    partition,
    place,
    settle,
    text,
    written,
)


def layer(page, name):
    """The image's part of a canvas, at 100%."""
    page.click("#zoom-actual")
    settle(page)
    url, left, top = page.evaluate(
        f"[element('{name}').toDataURL(), explorer.viewport.left, explorer.viewport.top]"
    )
    canvas = np.array(Image.open(BytesIO(b64decode(url.partition(",")[2]))))
    return canvas[top:, left:][: PHOTO.shape[0], : PHOTO.shape[1]].astype(int)


def test_partition_equals_the_cut(visit, photo_page, plain):
    page = visit(photo_page)
    assert np.array_equal(partition(page), plain.cut(n_regions=12).labels)
    for n in (1, 2, 57, plain.n_regions - 1, plain.n_regions):
        page.fill("#count", str(n))
        assert np.array_equal(partition(page), plain.cut(n_regions=n).labels)


def test_slider_runs_from_the_plain_result_to_one_region(visit, photo_page, plain):
    page = visit(photo_page)
    seen = []
    for key in ("Home", "End", "ArrowLeft", "ArrowLeft", "ArrowRight"):
        page.press("#slider", key)
        seen.append(int(partition(page).max()))
    assert seen == [plain.n_regions, 1, 2, 3, 2]
    page.click("#slider")
    halfway = partition(page)
    assert 2 < halfway.max() < plain.n_regions
    assert np.array_equal(halfway, plain.cut(n_regions=int(page.input_value("#count"))).labels)


def test_views_draw_the_original_the_means_and_the_boundaries(visit, photo_page, plain):
    page, cut = visit(photo_page), plain.cut(n_regions=12)
    lines = np.diff(cut.labels, axis=0, append=cut.labels[-1:]) != 0
    lines |= np.diff(cut.labels, axis=1, append=cut.labels[:, -1:]) != 0
    assert np.array_equal(layer(page, "marks")[..., 3] > 0, lines)
    page.get_by_label("Mean colour").check()
    assert np.abs(layer(page, "picture")[..., :3] - cut.mean_image()).max() <= 1
    page.get_by_label("Original").check()
    assert np.array_equal(layer(page, "picture")[..., :3], PHOTO)
    assert not layer(page, "marks").any()


def test_hover_tells_size_and_colour_after_zooming_and_panning(visit, photo_page, plain):
    page, labels = visit(photo_page), plain.cut(n_regions=12).labels
    label = labels[100, 150]
    pixel = interior(labels, label)
    start = place(page, *pixel)
    page.mouse.move(*start)
    page.mouse.wheel(0, -400)
    page.wait_for_function("() => !explorer.viewport.fitted")
    page.click("#zoom-in")
    before = place(page, 100, 150)
    page.mouse.move(400, 300)
    page.mouse.down()
    page.mouse.move(430, 320, steps=2)
    page.mouse.up()
    assert np.subtract(place(page, 100, 150), before) == pytest.approx([30, 20])
    assert page.is_disabled("#save-mask")  # a drag is no click

    page.mouse.move(*place(page, *pixel))
    tip, inside = text(page, "#tip"), PHOTO[labels == label]
    assert f"Region {label}{len(inside):,} pixels" in tip
    assert "RGB {:.0f}, {:.0f}, {:.0f}".format(*inside.mean(0)) in tip


def test_downloads_equal_the_selection(visit, photo_page, plain):
    page, labels = visit(photo_page), plain.cut(n_regions=12).labels
    first, second, third = np.argsort(np.bincount(labels.ravel()))[-3:]
    for label in (first, second, third, second):
        page.mouse.click(*place(page, *interior(labels, label)))
    chosen = np.isin(labels, [first, third])
    assert text(page, "#selected").startswith(f"{chosen.sum():,} pixels")
    assert np.array_equal(download(page, "#save-mask"), 255 * chosen)

    page.fill("#count", "200")  # neither of these may disturb it
    page.get_by_label("hs 16, hr 0.2").check()
    cutout = download(page, "#save-cutout")
    assert np.array_equal(cutout[..., 3], 255 * chosen)
    assert np.array_equal(cutout[..., :3], PHOTO * chosen[..., None])
    page.click("#invert")
    assert np.array_equal(download(page, "#save-mask"), 255 * ~chosen)
    page.click("#clear")
    settle(page)
    assert page.is_disabled("#save-mask")


def test_copied_command_and_call_give_what_is_on_screen(visit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "it's $HOME; a.png"
    Image.fromarray(PHOTO).save(name)
    Image.fromarray(np.tri(*PHOTO.shape[:2], 150, bool)).save("the mask.png")
    flags = ["--mask", "the mask.png", "--min-size", "35", "--hr", "0.12,0.1,0.1", "--level", "0.3"]
    assert run(["explore", name, "-o", "page.html", *flags]) == 0
    page = visit(tmp_path / "page.html")

    def copied(what):
        settle(page)
        page.click(f"[data-copies={what}]")
        return page.evaluate("navigator.clipboard.readText()")

    def labels_from(arguments):
        assert run([*arguments, "--save", "labels"]) == 0
        return tifffile.imread(next(Path("segmented").glob("*.labels.tif")))

    assert np.array_equal(partition(page), labels_from(["segment", name, *flags]))
    for choice, key in (("hs 4, hr 0.24,0.2,0.2", "PageDown"), ("hs 16, hr 0.06,", "Home")):
        page.get_by_label(choice).check()
        settle(page)
        page.press("#slider", key)
        namespace = {}
        exec(copied("python"), namespace)
        assert np.array_equal(partition(page), namespace["seg"].labels)
        assert np.array_equal(partition(page), labels_from(shlex.split(copied("command"))[1:]))


def test_works_in_a_browser_without_a_base64_decoder(visit, photo_page, plain):
    page = visit(photo_page)
    page.add_init_script("delete Uint8Array.fromBase64")
    page.reload()
    assert np.array_equal(partition(page), plain.cut(n_regions=12).labels)


def test_markup_in_a_file_name_stays_text(visit, tmp_path):
    name = "<!--<script><img src=x onerror=alert(1)>&amp;$script\"'<b>.png"
    page = visit(written(tmp_path, PHOTO[:40, :40], f"</script>/{name}"))
    assert page.text_content("h1") == name
    assert page.title().startswith(name)
    assert shlex.split(page.text_content("#command"))[2] == f"</script>/{name}"
    assert page.locator("h1 *, pre :not(span), img[src=x]").count() == 0


def test_keyboard_alone(visit, photo_page, plain):
    page = visit(photo_page)

    def tab_to(selector):
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"Tab never reaches {selector}")

    tab_to("#stage")
    for key in ("]", "2", "+", "0", "ArrowLeft", "ArrowLeft", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    label = int(text(page, "#tip-title").removeprefix("Region "))
    assert page.is_visible("#crosshair")
    assert page.get_by_label("Mean colour").is_checked()
    tab_to("#grid input")
    page.keyboard.press("ArrowRight")
    assert text(page, "#command").endswith("--hs 8 --hr 0.2 --regions 11")
    tab_to("#save-mask")
    expected = plain.cut(n_regions=11).labels == label
    assert np.array_equal(download(page, ":focus"), 255 * expected)


def test_phone_fits_taps_and_pinches(visit, photo_page, plain):
    page, labels = visit(photo_page, **PHONE), plain.cut(n_regions=12).labels
    assert page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [360, 360]
    largest = np.bincount(labels.ravel()).argmax()
    page.touchscreen.tap(*place(page, *interior(labels, largest)))
    selected = text(page, "#selected")
    assert selected.startswith(f"{(labels == largest).sum():,} pixels")

    (x, y), fitted = place(page, 100, 150), page.evaluate("explorer.viewport.scale")
    screen = page.context.new_cdp_session(page)
    for kind, gaps in (("touchStart", [-30, 30]), ("touchMove", [-90, 90]), ("touchEnd", [])):
        fingers = [{"x": x + gap, "y": y, "id": i} for i, gap in enumerate(gaps)]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert text(page, "#selected") == selected
    assert page.evaluate("explorer.viewport.scale") == pytest.approx(3 * fitted, rel=0.01)


def test_many_bands_split_by_a_mask(visit, tmp_path):
    bands = np.tile(np.arange(1000, 1800, 100, dtype=np.uint16), (40, 60, 1))
    bands[20:, :, -1] = 3000
    mask = np.ones((40, 60), bool)
    mask[:, 28:32] = False
    page = visit(written(tmp_path, bands, mask=mask))
    assert "composite of 8 bands" in text(page, "header")
    page.mouse.move(*place(page, 30, 10))
    assert "mean 1000, 1100, 1200, 1300, 1400, 1500, 1600, 3000" in text(page, "#tip")

    page.press("#slider", "End")
    assert np.array_equal(partition(page), mask * np.where(np.arange(60) < 30, 1, 2))
    page.mouse.click(*place(page, 10, 30))
    assert text(page, "#selected") == "Click regions to select them."
    page.click("#invert")
    settle(page)
    assert np.array_equal(download(page, "#save-cutout")[..., 3], 255 * mask)


@pytest.mark.parametrize(("pixels", "label"), [(np.ones((1, 1)), 1), (np.full((5, 7), np.nan), 0)])
@pytest.mark.filterwarnings("ignore:every pixel is masked")
def test_nothing_to_merge(visit, tmp_path, pixels, label):
    page = visit(written(tmp_path, pixels))
    page.click("#stage")
    assert np.array_equal(partition(page), np.full(pixels.shape, label))
    assert page.is_disabled("#slider")

"""Clicks, strokes, Invert and Clear add up, and one history undoes them."""

import numpy as np
import pytest

from tests.explore.driving import (
    PHOTO,
    brush,
    click,
    download,
    marks,
    place,
    selected,
    settle,
    state,
    text,
    touch,
    written,
)

CUP = (70, 130), (75, 165), (120, 150)
TABLE = (10, 280), (100, 285), (185, 270)
CORNER = (10, 10)


def under(labels, stroke):
    return np.isin(labels, labels[stroke])


def test_brushes_spread_as_markers_do(visit, photo_page, plain):
    page = visit(photo_page)
    kept = brush(page, "k", (70, 130), (75, 165), (120, 150))
    assert kept[72, 145] == 1
    under_the_stroke = np.isin(plain.labels, plain.labels[kept > 0])
    assert np.array_equal(download(page, "#save-mask") > 0, under_the_stroke)
    markers = brush(page, "d", (10, 280), (100, 285), (185, 270))
    assert not np.intersect1d(*(plain.labels[markers == mark] for mark in (1, 2))).size
    assert np.array_equal(download(page, "#save-mask") > 0, plain.cut(markers=markers).labels == 1)

    markers = brush(page, "d", (60, 145), (85, 145))  # across the first stroke
    chosen = download(page, "#save-cutout")[..., 3] > 0
    assert np.array_equal(chosen[markers > 0], markers[markers > 0] == 1)
    assert np.mean(chosen == (plain.cut(markers=markers).labels == 1)) > 0.95
    page.click("#undo")
    page.press("#stage", "z")
    settle(page)
    assert np.array_equal(download(page, "#save-mask") > 0, under_the_stroke)


def test_clicks_and_strokes_add_up(visit, photo_page, plain):
    page, labels = visit(photo_page), plain.cut(n_regions=12).labels
    corner = labels == labels[CORNER]
    click(page, CORNER)
    kept = brush(page, "k", *CUP)
    assert np.array_equal(selected(page), corner | under(plain.labels, kept > 0))
    for stroke in (TABLE, [(190, 10), (190, 40)]):
        markers = brush(page, "d", *stroke)
        spread = plain.cut(markers=markers).labels == 1
        assert np.array_equal(download(page, "#save-mask") > 0, corner | spread)
    assert (corner & ~spread).any()


def test_brush_click_and_brush_again(visit, photo_page, plain):
    page, labels = visit(photo_page), plain.cut(n_regions=12).labels
    kept = brush(page, "k", *CUP)
    click(page, CORNER)
    assert np.array_equal(marks(page), kept)
    spread = plain.cut(markers=brush(page, "d", *TABLE)).labels == 1
    assert np.array_equal(selected(page), spread | (labels == labels[CORNER]))


def test_a_stroke_changes_a_clicked_region_only_under_it(visit, photo_page, plain):
    page = visit(photo_page)
    page.fill("#count", "1")
    click(page, CORNER)
    dropped = under(plain.labels, brush(page, "d", *TABLE) > 0)
    assert np.array_equal(selected(page), ~dropped)
    click(page, CORNER)
    assert selected(page).all()
    brush(page, "d", *TABLE)  # leaves no new mark, and must still count
    assert np.array_equal(selected(page), ~dropped)


def test_a_region_clicked_on_and_off_leaves_no_hole(visit, photo_page, plain):
    page = visit(photo_page)
    page.fill("#count", "1")
    click(page, CORNER)
    click(page, CORNER)
    brush(page, "k", *CUP)
    markers = brush(page, "d", *TABLE)
    assert np.array_equal(selected(page), plain.cut(markers=markers).labels == 1)


def test_strokes_go_on_from_an_inverted_selection(visit, photo_page, plain):
    page = visit(photo_page)
    click(page, CORNER)
    page.click("#invert")
    inverted = selected(page)
    brush(page, "k", *CUP)
    brush(page, "d", *TABLE)
    markers = brush(page, "d", (190, 10), (190, 40))
    expected = inverted & ~under(plain.labels, markers == 2)
    assert np.array_equal(selected(page), expected)
    page.click("#invert")
    assert np.array_equal(state(page), [~expected, np.choose(markers, [0, 2, 1])])
    page.click("#clear")
    assert not state(page).any()


def test_bandwidths_and_slider_leave_a_brushed_selection(visit, photo_page):
    page = visit(photo_page)
    brush(page, "k", *CUP)
    brush(page, "d", *TABLE)
    before = state(page)
    for choice in ("hs 16, hr 0.2", "hs 4, hr 0.05"):
        page.get_by_label(choice).check()
        page.click("#slider")
        assert np.array_equal(state(page), before)
    page.click("#stage", position={"x": 2, "y": 2})
    assert np.array_equal(state(page), before)
    brush(page, "k", (190, 280))
    assert selected(page)[before[0] > 0].all()
    page.click("#undo")
    assert np.array_equal(state(page), before)


@pytest.mark.parametrize("keys", ["z", "Control+z", "Meta+z"])
def test_undo_keys_work_everywhere_but_in_the_field(visit, photo_page, keys):
    page = visit(photo_page)
    for control in ("#stage", "#slider", "#zoom-fit", "#grid :checked", "body"):
        click(page, CORNER)
        page.press("#count", keys)
        assert selected(page).any()
        page.locator("#count").blur()
        page.press(control, keys)
        assert not selected(page).any()


@pytest.mark.parametrize("earlier_clicks", [0, 1])
def test_undo_during_a_stroke_drops_only_that_stroke(visit, photo_page, earlier_clicks):
    page = visit(photo_page)
    for _ in range(earlier_clicks):
        click(page, CORNER)
    before = state(page)
    page.press("#stage", "k")
    page.mouse.move(*place(page, *CUP[0]))
    page.mouse.down()
    assert selected(page)[CUP[0]]
    page.keyboard.press("z")
    page.mouse.move(*place(page, *CUP[1]))
    page.mouse.up()
    assert np.array_equal(state(page), before)
    assert page.is_enabled("#undo") == bool(earlier_clicks)


def test_undo_gives_back_every_state_of_a_random_sequence(visit, photo_page):
    page, random = visit(photo_page, has_touch=True), np.random.default_rng(0)

    def pixel():
        return random.integers(PHOTO.shape[:2]).tolist()

    def finger_stroke():
        page.press("#stage", random.choice(["k", "d"]))
        touch(page, [place(page, *pixel())], [place(page, *pixel())])

    def pinch():
        x, y = place(page, 100, 150)
        touch(page, [(x, y)], [(x, y), (x + 40, y)], [(x - 20, y), (x + 70, y)])
        page.click("#zoom-fit")

    edits = [
        lambda: click(page, pixel()),
        lambda: brush(page, "k", pixel(), pixel()),
        lambda: brush(page, "d", pixel(), pixel()),
        finger_stroke,
        lambda: page.click("#invert"),
    ]
    view_changes = [
        pinch,
        lambda: page.locator("#grid input").nth(int(random.integers(9))).check(),
        lambda: page.fill("#count", str(random.integers(2, 60))),
    ]
    actions = 5 * edits + 3 * view_changes + 2 * [lambda: page.click("#clear")]
    states = [state(page)]
    for index in random.permutation(len(actions)):
        actions[index]()
        unchanged = np.array_equal(now := state(page), states[-1])
        assert unchanged or actions[index] not in view_changes
        if not unchanged:
            states.append(now)
    assert len(states) > 25

    page.focus("#stage")
    for step, expected in enumerate(states[-2::-1]):
        page.click("#undo") if step % 2 else page.keyboard.press("Control+z")
        assert np.array_equal(state(page), expected)
        if expected[0].any():
            assert text(page, "#selected").startswith(f"{expected[0].sum():,} pixel")
        if expected[0].any() and step % 4 == 0:
            assert np.array_equal(download(page, "#save-mask"), 255 * expected[0])
    assert page.is_disabled("#undo")


def test_a_stroke_on_masked_pixels_is_no_edit(visit, tmp_path):
    mask = np.zeros(PHOTO.shape[:2], bool)
    mask[:40, :40] = True
    page = visit(written(tmp_path, PHOTO, mask=mask))
    assert not brush(page, "k", *CUP).any()
    assert page.is_disabled("#undo")


def test_history_holds_differences_and_forgets_the_oldest(visit, photo_page):
    page = visit(photo_page)
    settle(page)
    whole_image, steps_kept, undone = page.evaluate(
        """() => {
            const layer = new Uint8Array(12e6), history = new EditHistory([layer]);
            layer.fill(1);
            history.commit();
            const wholeImage = bytesOfStep(history.steps[0]);
            for (let step = 0; step < 7; step++) {  // a million runs, or 12 MB, in each
                for (let i = 0; i < layer.length; i += 12) layer[i] ^= 1;
                history.commit();
            }
            history.undo();
            return [wholeImage, history.steps.length + 1, !layer.includes(0)];
        }"""
    )
    assert whole_image < 100
    assert steps_kept == 5
    assert undone

"""Work outlasts a reload and a visit to another page."""

import numpy as np
import pytest

from tests.explore.driving import (
    PHOTO,
    brush,
    click,
    download,
    partition,
    settle,
    state,
    text,
    written,
)

NO_STORAGE = """Object.defineProperty(window, "sessionStorage", {
    get() { throw new DOMException("turned off", "SecurityError"); }
})"""


def reload(page):
    page.reload()
    settle(page)


def leave_and_go_back(page):
    page.goto("about:blank")
    page.go_back()
    settle(page)


def accepting(questions):
    return lambda dialog: (questions.append(dialog.type), dialog.accept())


@pytest.mark.parametrize("come_back", [reload, leave_and_go_back])
def test_settings_selection_and_history_come_back(visit, photo_page, come_back):
    questions = []
    page = visit(photo_page, on_dialog=accepting(questions))
    page.get_by_label("hs 16, hr 0.2").check()
    page.get_by_label("Mean colour").check()
    page.fill("#count", "9")
    click(page, (10, 10))
    clicked = state(page)
    brush(page, "k", (70, 130), (120, 150))
    brushed, labels = state(page), partition(page)

    come_back(page)
    assert questions == ["beforeunload"]
    for label in ("hs 16, hr 0.2", "Mean colour", "Keep"):
        assert page.get_by_label(label).is_checked()
    assert text(page, "#command").endswith("--hs 16 --hr 0.2 --regions 9")
    assert np.array_equal(partition(page), labels)
    assert np.array_equal(state(page), brushed)
    page.click("#undo")
    assert np.array_equal(state(page), clicked)


@pytest.mark.parametrize("come_back", [reload, leave_and_go_back])
def test_without_storage_it_asks_and_the_grid_agrees(visit, photo_page, come_back):
    questions = []
    page = visit(photo_page, on_dialog=accepting(questions))
    page.add_init_script(NO_STORAGE)
    reload(page)
    page.get_by_label("hs 16, hr 0.2").check()
    brush(page, "k", (70, 130))
    download(page, "#save-mask")
    come_back(page)
    assert questions == ["beforeunload"]
    assert page.get_by_label("hs 8, hr 0.1").is_checked()
    assert page.get_by_label("Select", exact=True).is_checked()
    assert "--hs 16" not in text(page, "#command")


def test_asks_only_about_a_selection_that_was_not_downloaded(visit, photo_page):
    questions = []
    page = visit(photo_page, on_dialog=accepting(questions))
    page.get_by_label("hs 16, hr 0.2").check()
    reload(page)
    click(page, (10, 10))
    download(page, "#save-mask")
    reload(page)
    assert questions == []
    page.click("#invert")
    reload(page)
    assert questions == ["beforeunload"]


def test_another_page_at_the_same_path_starts_blank(visit, tmp_path):
    page = visit(written(tmp_path, PHOTO), on_dialog=accepting([]))
    click(page, (10, 10))
    written(tmp_path, PHOTO[::-1])
    reload(page)
    assert not state(page).any()
    assert page.is_disabled("#undo")

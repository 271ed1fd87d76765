"""Pages opened in Chromium."""

import pytest

import bmsseg
from tests.explore.driving import PHOTO, written


@pytest.fixture(scope="module")
def plain():
    return bmsseg.segment(PHOTO)


@pytest.fixture(scope="module")
def photo_page(tmp_path_factory):
    return written(tmp_path_factory.mktemp("explore"), PHOTO, n_regions=12)


@pytest.fixture
def visit(browser):
    """Opens a page. An error in it or a request for anything else fails the test.

    So does a dialog, unless the test passes `on_dialog`.
    """
    contexts, surprises = [], []

    def refuse(dialog):
        surprises.append(f"{dialog.type}: {dialog.message}")
        dialog.accept()

    def open_page(path, on_dialog=refuse, **device):
        context = browser.new_context(
            offline=True,
            permissions=["clipboard-read", "clipboard-write"],
            **{"viewport": {"width": 1100, "height": 760}, **device},
        )
        contexts.append(context)
        page = context.new_page()
        allowed = (path.as_uri(), "data:", "blob:")
        page.on("pageerror", surprises.append)
        page.on("dialog", on_dialog)
        page.on("console", lambda line: line.type == "error" and surprises.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(allowed) or surprises.append(sent.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert surprises == []

"""Pages opened in Chromium."""

import pytest


@pytest.fixture
def visit(browser):
    """Opens a page. An error in it, a dialog or a request for anything else fails the test."""
    contexts, surprises = [], []

    def open_page(path, **device):
        context = browser.new_context(
            offline=True,
            permissions=["clipboard-read", "clipboard-write"],
            **{"viewport": {"width": 1100, "height": 760}, **device},
        )
        contexts.append(context)
        page = context.new_page()
        allowed = (path.as_uri(), "data:", "blob:")
        page.on("pageerror", surprises.append)
        page.on("dialog", lambda dialog: (surprises.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: line.type == "error" and surprises.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(allowed) or surprises.append(sent.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert surprises == []

"""What a batch writes for the whole run: one table, and the page, which a browser opens."""

import base64
import json
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from bmsseg.pipeline.outputs.report import Row, card_of, ranked, write_report
from tests.commands import files_under, opened, rows_of, save_stripes, segmented
from tests.platforms import needs_posix
from tests.rasters import HS, photograph

HOSTILE = "=<img src=x onerror=document.title=1>&amp;\"é#, '.png"


@pytest.fixture
def card():
    return card_of(photograph(400, 400), {"area": np.array([90, 100, 900])}, "object")


@pytest.fixture
def page(browser):
    page = browser.new_page()
    page.asked, page.errors = [], []
    page.on("request", lambda request: page.asked.append(request.url))
    page.on("console", lambda message: page.errors.append(message.text))
    yield page
    page.close()


def counts_in(path="segmented/table.csv"):
    inputs = [row["input"] for row in rows_of(path)]
    return {name: inputs.count(name) for name in inputs}


def test_the_table_is_right_after_files_come_go_change_and_fail(bmsseg):
    for name, count in {"a": 2, "b": 3, "d/c": 4, "e": 2}.items():
        save_stripes(Path(f"in/{name}.png"), count)
    bmsseg("batch in --save table")
    assert counts_in() == {"a.png": 2, "b.png": 3, "d/c.png": 4, "e.png": 2}
    Path("in/a.png").unlink()
    Path("in/e.png").write_bytes(b"broken")
    save_stripes(Path("in/b.png"), 1)
    Path("segmented/table.csv").write_text("stale")
    assert "1 done, 1 skipped, 1 failed" in bmsseg("batch in --save table").out
    assert counts_in() == {"b.png": 1, "d/c.png": 4}
    own = [{"input": "d/c.png"} | row for row in rows_of("segmented/d/c.table.csv")]
    assert rows_of("segmented/table.csv")[1:] == own


def test_tables_with_other_columns_stay_in_their_own(bmsseg):
    save_stripes(Path("in/b.png"), 1)
    Image.new("L", (9, 9), 7).save("in/a.png")
    assert "have no mean_2" in bmsseg("batch in --save table").err[0]
    found = [(r["mean_1"], r["mean_2"], r["perimeter"]) for r in rows_of("segmented/table.csv")]
    assert found == [("7", "", "36"), ("200", "30", "192")]


def test_bands_in_another_order_are_told(bmsseg):
    Path("in").mkdir()
    for name, labels in {"a": ["DAPI", "GFP"], "b": ["GFP", "DAPI"]}.items():
        about = {"axes": "CYX", "Labels": labels}
        tifffile.imwrite(f"in/{name}.tif", np.ones((2, 9, 9), "u1"), imagej=True, metadata=about)
    assert "different orders" in bmsseg("batch in --save table").err[0]


def test_failed_warned_and_outlying_images_come_first(card):
    rows = [Row(f"usual {n}", card, 50 + n, ["all say this"]) for n in range(9)]
    rows += [
        Row("few", card, 9, ["all say this"]),
        Row("large", card._replace(median=400), 52, ["all say this"]),
        Row("warned", card, 55, ["all say this", "unsure"]),
        Row("broken", error="damaged"),
    ]
    order, shared = ranked(rows)
    assert shared == ["all say this"] and order[0].row.name == "broken"
    assert {each.row.name for each in order[1:4]} == {"few", "large", "warned"}
    assert [each for each in order if each.reasons] == order[:4]


def test_a_thumbnail_from_tiles_is_the_one_from_memory(bmsseg):
    tifffile.imwrite("a.tif", photograph(500, 900), tile=(64, 64))
    line = f"a.tif --hs {HS} --save report"
    whole, tiled = (segmented(bmsseg, f"{line} -o {o}").files["report"] for o in ("a", "b --tiled"))
    assert Path(whole).read_text("utf-8") == Path(tiled).read_text("utf-8")
    assert files_under("a") == {"report.html"}


@needs_posix
def test_the_page_after_a_resume_with_a_hostile_name(bmsseg, page):
    save_stripes(Path("in", HOSTILE), 4)
    bmsseg("batch in --save report,overlay,table")
    save_stripes(Path("in/b.png"), 2)
    Path("in/c.png").write_bytes(b"broken")
    done = json.loads(bmsseg("batch in --save report,overlay,table --json").out)
    assert (done["done"], done["skipped"], done["failed"]) == (1, 1, 1)
    assert counts_in() == {f"'{HOSTILE}": 4, "b.png": 2}
    assert Path("segmented/table.excel.csv").read_bytes().startswith(b"\xef\xbb\xbfinput,")

    page.goto(Path(done["report"]).resolve().as_uri())
    assert page.locator("h3").all_inner_texts() == ["c.png", HOSTILE, "b.png"]
    assert "6 regions in 2 images, and 1 failed" in page.inner_text("body")
    assert page.title() == "in" and page.locator("img").count() == 2
    bars = [text for text in page.locator("rect title").all_text_contents() if text[-2:] != " 0"]
    assert [text.rpartition(" ")[2] for text in bars] == ["4", "2"]  # of 576 and 1,152 pixels
    data = page.locator("img").first.get_attribute("src").partition(",")[2]
    overlay = opened(Path("segmented", HOSTILE).with_suffix(".overlay.png"))
    assert np.abs(opened(BytesIO(base64.b64decode(data))) - overlay.astype(int)).mean() < 25
    assert not page.errors and not [url for url in page.asked[1:] if url[:5] != "data:"]
    page.locator("img").first.click()
    page.wait_for_url("**/*.overlay.png")
    assert page.evaluate("document.images[0].naturalWidth") == 48


def test_two_thousand_images_stay_usable(card, page, tmp_path):
    rows = [Row(f"well {number}", card, 3 if number == 1500 else 200) for number in range(2000)]
    write_report(path := tmp_path / "report.html", "plate", rows)
    assert path.stat().st_size < 30e6
    page.goto(path.as_uri())
    assert page.locator("article").count() == 2000
    assert "far below the usual 200" in page.locator("article").first.inner_text()
    page.fill("input", "WELL 1999")
    (shown,) = page.locator("article:visible").all()
    shown.locator("img").scroll_into_view_if_needed()
    assert shown.locator("img").evaluate("image => image.decode().then(() => image.naturalWidth)")

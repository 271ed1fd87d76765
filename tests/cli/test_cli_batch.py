"""What `bmsseg batch` prints, and its exit status."""

import json
from pathlib import Path

import pytest
from PIL import Image

from tests.commands import opened, save_stripes, stripes
from tests.platforms import slashed

pytestmark = pytest.mark.slow


def test_bad_file_is_reported_and_the_rest_go_on(bmsseg):
    save_stripes(Path("sub/two.png"), 2)
    Path("[b]\x9b.png").write_text("no image")
    result = bmsseg("batch . --kernel tricube")
    assert result.status == 1
    assert slashed(result.out).endswith("(2 done, 1 failed): segmented/summary.csv\n")
    warning, error = result.err
    assert "tricube" in warning
    assert error.startswith(r"bmsseg: error: cannot read [b]\x9b.png: it is not an image")

    Path("[b]\x9b.png").unlink()
    result = bmsseg("batch . --kernel tricube --json")
    record = json.loads(result.out)
    assert (result.status, record["done"], record["skipped"]) == (0, 0, 2)
    assert [row["regions"] for row in record["inputs"]] == [3, 2]


def test_changed_mask_file_counts_as_changed_settings(bmsseg):
    for hidden, status in [(1, "done"), (1, "skipped"), (3, "done")]:
        Image.fromarray(stripes(3) != hidden).save("mask.png")
        assert f"(1 {status})" in bmsseg("batch . --mask mask.png").out
        assert ((opened("segmented/photo.labels.tif") == 0) == (stripes(3) == hidden)).all()

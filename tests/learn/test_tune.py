"""`tune` finds options that also hold on other images."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks import drawn, labelled
from bmsseg import BmssegWarning, score, segment, tune
from bmsseg.learn import tuning
from tests.commands import segmented

IMAGES, TRUTHS = zip(*(drawn.fields(200, seed) for seed in range(7)), strict=True)


def f1(images, truths, partial=False, **options):
    return score([segment(image, **options) for image in images], truths, partial)["f1"]


def test_options_from_partial_labels_hold_on_other_images():
    options = tune(IMAGES[:4], [truth * (truth % 2) for truth in TRUTHS[:4]], partial=True)
    assert f1(IMAGES[4:], TRUTHS[4:], **options) > 0.85 > f1(IMAGES[4:], TRUTHS[4:])


def test_given_options_stay():
    options = tune(IMAGES[0], TRUTHS[0], hr=0.06, bands=[2, 1], n_regions=14, workers=1)
    assert (options["hr"], options["bands"], options["n_regions"]) == (0.06, (2, 1), 14)
    assert not {"level", "workers", "model"} & set(options)


def test_crowded_nuclei_get_the_model():
    image, truth = drawn.nuclei((160, 160), [20] * 50)
    assert tune(image, truth)["model"] == "nuclei"


def test_a_volume():
    truth = 1 + np.indices((12, 30, 30))[1:].sum(0) // 20
    volume = np.random.default_rng(0).normal(truth, 0.15)
    assert f1([volume], [truth], **tune(volume, truth, channel_axis=None)) == 1


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(tuning, "_SECONDS", -1)
    with pytest.warns(BmssegWarning, match="ran out of time"):
        assert "level" in tune(IMAGES[0], TRUTHS[0])


def test_the_command_reports_held_out_scores_that_its_file_reproduces(bmsseg):
    Path("farm").mkdir()
    for k in range(4):
        Image.fromarray(IMAGES[k]).save(f"farm/{k}.png")
        Image.fromarray(TRUTHS[k].astype(np.uint8)).save(f"farm/{k}_mask.png")
    done = bmsseg("tune farm farm -o out/farm.toml --min-size 30 --nodata 0")
    before, after = re.match(
        r"F1 (\S+) before and (\S+) after, on 1 example that was held", done.out
    ).groups()
    stored = tomllib.loads(Path("out/farm.toml").read_text("utf-8"))
    assert (stored["format"], stored["min_size"], stored["nodata"]) == (1, 30, [0])
    labels = segmented(bmsseg, "farm/2.png --settings out/farm.toml").labels
    assert after == f"{score(labels, TRUTHS[2])['f1']:.3f}"
    assert before == f"{f1([IMAGES[2]], [TRUTHS[2]], min_size=30):.3f}"


def test_the_command_replaces_no_other_kind_of_file(bmsseg):
    content = Path("photo.png").read_bytes()
    for command in ("tune", "train"):
        assert "photo.png is not a" in bmsseg(f"{command} photo.png photo.png -o photo.png").err[0]
    assert Path("photo.png").read_bytes() == content


@pytest.mark.scored_on(labelled.ROOT)
@pytest.mark.slow
def test_electron_microscopy(monkeypatch):
    monkeypatch.setattr(tuning, "_SECONDS", np.inf)
    images, truths = zip(*labelled.load("neurons", "train")[:2], strict=True)
    options = tune(images, truths, partial=True, criterion="contrast", hs=8)
    assert f1(*zip(*labelled.load("neurons", "val"), strict=True), True, **options) >= 0.62

"""A model is versioned data, and the commands take it."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
import tifffile
from PIL import Image

from benchmarks import drawn
from bmsseg import segment
from bmsseg.objects.model import read_model, shipped_path, write_model
from tests.commands import files_under, opened, segmented

IMAGE, TRUTH = drawn.nuclei()
SHIPPED = shipped_path("nuclei")


def altered(path, header=(), **arrays):
    stored = dict(np.load(SHIPPED))
    text = json.dumps(json.loads(stored["header"].tobytes()) | dict(header))
    np.savez(path, **stored | {"header": np.frombuffer(text.encode(), np.uint8)} | arrays)


def flipped(path):
    content = bytearray(SHIPPED.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


BAD = {
    "missing": (lambda path: None, "there is no model"),
    "folder": (Path.mkdir, "a model is one file"),
    "empty": (Path.touch, "no bmsseg model"),
    "pickle": (lambda path: path.write_bytes(pickle.dumps({})), "no bmsseg model"),
    "other arrays": (lambda path: np.savez(path, a=IMAGE), "no bmsseg model"),
    "pickle inside": (lambda path: altered(path, **{"stem.bias": np.array([{}])}), "damaged"),
    "truncated": (lambda path: path.write_bytes(SHIPPED.read_bytes()[:-999]), "damaged"),
    "one bit": (flipped, "damaged"),
    "shape": (lambda path: altered(path, **{"at2.kernel": np.zeros((3, 3, 8, 16))}), "damaged"),
    "not a number": (lambda path: altered(path, **{"at2.bias": np.full(16, np.nan)}), "damaged"),
    "zoom": (lambda path: altered(path, {"zoom": 0}), "damaged"),
    "later": (lambda path: altered(path, {"version": 4}), "version 4.*upgrade"),
    "widths": (lambda path: altered(path, {"widths": [16, 32, 48, 80]}), "damaged"),
    "scaling": (lambda path: altered(path, {"scaling": "other"}), "damaged"),
    "judge": (
        lambda path: altered(path, {"judge": {"weights": [1], "least_chance": 0.4, "reach": 1}}),
        "damaged",
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_model_gets_one_clear_error(bmsseg, case):
    make, message = BAD[case]
    make(Path("bad.npz"))
    with pytest.raises((OSError, ValueError), match=message):
        segment(IMAGE, model="bad.npz")
    for command in ("segment photo.png", "batch ."):
        done = bmsseg(f"{command} --model bad.npz")
        assert done.status == 1 and len(done.err) == 1 and "bad.npz" in done.err[0]
    assert not Path("segmented").exists()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("nuclei", ["BBBC038", "CC0", "TNBC", "CC BY 4.0", "Apache", "BBBC050", "CC BY 3.0"]),
        ("particles", ["EMPS", "MIT"]),
        ("cells", ["Usiigaci", "EMPS", "MIT"]),
    ],
)
def test_a_shipped_model_is_small_and_names_its_data(name, words):
    assert shipped_path(name).stat().st_size < 2e6
    assert all(word in read_model(name).data for word in words)


def test_a_model_fitted_on_chosen_bands_asks_for_them(tmp_path):
    write_model(path := tmp_path / "green.npz", read_model("nuclei")._replace(picked=(2,)))
    colour = np.dstack([IMAGE.T, IMAGE, IMAGE.T])
    with pytest.raises(ValueError, match=r"fitted with bands=\(2,\)"):
        segment(colour, model=path)
    expected = segment(IMAGE, model=path).labels
    np.testing.assert_array_equal(segment(colour, model=path, bands=[2]).labels, expected)


def test_the_command_writes_each_output_and_keeps_a_path_as_typed(bmsseg):
    Image.fromarray(IMAGE).save("dapi.png")
    shutil.copy(SHIPPED, "My,Cells.npz")
    expected = segment(IMAGE, model="nuclei")
    assert bmsseg("segment dapi.png --model nuclei").out.startswith(f"{expected.n_regions} objects")
    assert files_under("segmented") == {"dapi.labels.tif", "dapi.overlay.png", "dapi.table.csv"}
    np.testing.assert_array_equal(opened("segmented/dapi.overlay.png"), expected.overlay())
    done = segmented(bmsseg, "dapi.png --model My,Cells.npz --save labels,table,polygons,mean")
    np.testing.assert_array_equal(done.labels, expected.labels)
    areas = shapely.area(shapely.from_wkb(pyogrio.raw.read(done.files["polygons"])[2]))
    assert (
        areas.tolist() == done.table["area"].tolist() == np.bincount(done.labels.flat)[1:].tolist()
    )


def test_an_empty_field_gives_every_output(bmsseg):
    Image.fromarray(np.random.default_rng(0).poisson(9, (90, 90)).astype(np.uint8)).save("a.png")
    for more in (",polygons", " --tiled"):
        done = bmsseg(
            f"segment a.png --model nuclei --save labels,mean,overlay,preview,table{more}"
        )
        assert done.out.startswith("0 objects"), done.err
        assert Path("segmented/a.table.csv").read_text().count("\n") == 1


def test_a_slide_in_tiles_gives_the_outputs_of_memory(bmsseg):
    image = drawn.nuclei((150, 1700), [22] * 200)[0].astype(np.uint16) * 9
    tifffile.imwrite("slide.tif", image, tile=(64, 256))
    whole = segmented(bmsseg, "slide.tif --model nuclei -o whole")
    tiled = segmented(bmsseg, "slide.tif --model nuclei --tiled")
    np.testing.assert_array_equal(tiled.labels, whole.labels)
    np.testing.assert_allclose(tiled.table.tolist(), whole.table.tolist())
    np.testing.assert_array_equal(opened(tiled.files["overlay"]), opened(whole.files["overlay"]))


@pytest.mark.slow
def test_a_batch_counts_and_redoes_its_work_when_the_model_changes(bmsseg):
    Path("plate").mkdir()
    Image.fromarray(IMAGE).save("plate/a.png")
    shutil.copy(SHIPPED, "plate/cells.npz")
    line = "batch plate --model plate/cells.npz --json"
    (row,) = json.loads(bmsseg(line).out)["inputs"]
    assert row["regions"] == segment(IMAGE, model="nuclei").n_regions
    assert json.loads(bmsseg(line).out)["skipped"] == 1
    altered("plate/cells.npz", {"zoom": 0.9})
    assert json.loads(bmsseg(line).out)["done"] == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model nuclei --hs 8", "--hs has no effect beside --model"),
        ("--model nuclei --regions 3", "--regions has no effect beside --model"),
        ("--model nuclei --save contours", "--save contours is not offered with a model"),
        ("--diameter 20", "--diameter needs --model nuclei"),
        ("--model nuclei --diameter 0", "--diameter must be"),
    ],
)
def test_flags_that_make_no_sense_are_named(bmsseg, flags, message):
    done = bmsseg(f"segment photo.png {flags}")
    assert done.status and message in done.err[0]

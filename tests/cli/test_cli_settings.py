"""`--settings`: files as people save them work, or get an error that names the line."""

import shutil
from pathlib import Path

import pytest

from bmsseg.objects.model import shipped_path
from tests.commands import segmented

TEXT = "# ΔE 7\nhr = 0.07\nmerge = false\nbands = [3, 2, 1]\n"
EXPECTED = {"hr": 0.07, "merge": False, "bands": [3, 2, 1]}
FORMS = {
    "plain": TEXT.encode(),
    "a byte-order mark": TEXT.encode("utf-8-sig"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "a Greek code page": TEXT.encode("cp1253"),
    "spelt as flags": b'HR = "0.07"\nmerge = false\n--bands = "3,2,1"',
}


def used(bmsseg, content, flags=""):
    Path("a.toml").write_bytes(content)
    return segmented(bmsseg, f"photo.png --settings a.toml {flags}").settings


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving(bmsseg, form):
    assert EXPECTED.items() <= used(bmsseg, FORMS[form]).items()


def test_a_stored_file_of_format_1(bmsseg):
    settings = used(bmsseg, Path(__file__).with_name("format-1.toml").read_bytes())
    expected = {"hs": 8, "hr": 0.2, "min_size": 80, "level": 0.079, "criterion": "contrast"}
    assert (expected | {"value_range": [0, 163], "color_space": "lab"}).items() <= settings.items()


def test_flags_override(bmsseg):
    content = f"{TEXT}level = 0.4\nadaptive = true\nmin-size = 9".encode()
    settings = used(bmsseg, content, "--hr 0.1 --merge --no-adaptive --regions 2")
    expected = {"hr": 0.1, "merge": True, "adaptive": False, "n_regions": 2, "level": None}
    assert (expected | {"min_size": 9}).items() <= settings.items()


def test_paths_count_from_the_file_and_a_batch_takes_it(bmsseg):
    Path("lab").mkdir()
    shutil.copy(shipped_path("nuclei"), "lab/Cells.npz")
    Path("lab/a.toml").write_text("model = 'Cells.npz'")
    done = bmsseg("batch . --settings lab/a.toml")
    assert done.status == 0 and Path("segmented/photo.table.csv").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("min_sise = 5", "there is no setting 'min_sise': did you mean min_size?"),
        ("hs = -1", "hs must be a positive number"),
        ("hs = true", "hs must be a positive number"),
        ("hs = 0,5", "is not TOML"),
        ("hs: 5", "is not TOML"),
        ("criterion = contrast", "is not TOML"),
        ("criterion = “contrast”", "is not TOML"),
        ('criterion = "contrast', "is not TOML"),
        ("value_range = [0,", "is not TOML"),
        ('exact = "no"', "exact must be true or false"),
        ("hr = 0.2", "sets its key again"),
        ("HR = 0.2", "hr is set a second time"),
        ("[segment]", "starts a table"),
        ('model = "C:\\new\\table.npz"', "a path, in single quotes"),
        ("format = 2", "upgrade bmsseg"),
    ],
)
def test_a_mistake_is_named_with_its_line(bmsseg, line, message):
    Path("a.toml").write_text(f"{TEXT}{line}\n\n", "utf-16")
    done = bmsseg("segment photo.png --settings a.toml")
    assert done.status == 1 and len(done.err) == 1
    assert all(part in done.err[0] for part in ("a.toml", "line 5", message)), done.err


@pytest.mark.parametrize(("name", "message"), [("photo.png", "no settings file"), ("b", "No such")])
def test_what_is_no_settings_file(bmsseg, name, message):
    assert message in bmsseg(f"segment photo.png --settings {name}").err[0]


def test_an_empty_file_does_not_pass_for_the_defaults(bmsseg):
    Path("a.toml").write_bytes(b"\xef\xbb\xbf\r\n")
    assert "it is empty" in bmsseg("segment photo.png --settings a.toml").err[0]

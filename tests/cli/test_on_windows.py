"""What users of Windows and macOS meet. Some of it can be tried anywhere."""

import csv
import os
import string
import subprocess
import sys
from pathlib import Path

import pytest

from bmsseg.base.machine import available_bytes
from bmsseg.base.options import Options
from bmsseg.explore import snippets
from bmsseg.jobs.batch import walk
from tests.commands import files_under, save_stripes
from tests.platforms import needs_windows


def test_a_pattern_that_the_shell_left_points_to_batch(bmsseg):
    (error,) = bmsseg("segment", os.path.join("photos", "*.png")).err  # noqa: PTH118
    assert "is a pattern" in error and "bmsseg batch" in error


def test_accented_names_get_a_summary_that_excel_reads(bmsseg):
    save_stripes(Path("in/plain.png"), 2)
    assert bmsseg("batch in --save labels -j 1").status == 0
    assert not Path("segmented/summary.excel.csv").exists()
    save_stripes(Path("in/été.png"), 2)
    assert bmsseg("batch in --save labels -j 1").status == 0
    plain = Path("segmented/summary.csv").read_bytes()
    assert [row["input"] for row in csv.DictReader(plain.decode().splitlines())][1] == "été.png"
    assert Path("segmented/summary.excel.csv").read_bytes() == b"\xef\xbb\xbf" + plain


def test_another_spelling_of_the_input_folder_is_no_output_folder(bmsseg, monkeypatch):
    save_stripes(Path("photos/a.png"), 2)
    if not Path("Photos").exists():  # as on a disk that ignores case: two names, and no link
        Path("Photos").symlink_to("photos")
        monkeypatch.setattr(walk, "_real", Path.absolute)
    assert "holds inputs" in bmsseg("batch photos -o Photos").err[0]
    assert files_under("photos") == {"a.png"}


@needs_windows
def test_a_drive_that_is_not_there(bmsseg):
    drive = next(f"{x}:" for x in string.ascii_uppercase[::-1] if not Path(f"{x}:/").exists())
    (error,) = bmsseg(f"segment photo.png -o {drive}/out").err
    assert f"no drive or share {drive}" in error


@needs_windows
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("segment photo.png", "photo.overlay.png"),
        ("batch . --force -j 1", "photo.overlay.png"),
        ("batch . --force -j 1", "summary.csv"),
    ],
)
def test_an_output_that_is_open_elsewhere_is_named_and_nothing_is_lost(bmsseg, line, name):
    assert bmsseg(line).status == 0
    before, labels = files_under("segmented"), Path("segmented/photo.labels.tif").read_bytes()
    with Path("segmented", name).open("rb"):
        done = bmsseg(f"{line} --hr 0.9")
    assert done.status == 1 and name in done.err[0] and "close it" in done.err[0]
    assert files_under("segmented") == before
    assert Path("segmented/photo.labels.tif").read_bytes() == labels


@needs_windows
@pytest.mark.parametrize("name", ["a b.png", r"C:\my scans\it's (1) & 2.png", "plain.png"])
def test_cmd_reads_the_explore_pages_command_back(name):
    command = snippets.command(name, Options(hr=(0.1, 0.2)), [])["plain"]
    echo = f'"{sys.executable}" -c "import sys; print(*sys.argv[2::4], sep=chr(124))"'
    heard = subprocess.check_output(command.replace("bmsseg", echo, 1), shell=True, text=True)
    assert heard.strip() == f"{name}|0.1,0.2"


@needs_windows
def test_free_memory_is_known_without_psutil(monkeypatch, tmp_path):
    expected = pytest.importorskip("psutil").virtual_memory().available
    monkeypatch.setitem(sys.modules, "psutil", None)
    assert available_bytes(tmp_path) == pytest.approx(expected, rel=0.2)

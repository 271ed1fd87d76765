"""What can be checked of the page without a browser."""

import ast
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import bmsseg
from bmsseg.base.options import Options
from bmsseg.explore import snippets
from bmsseg.explore.page import write_page
from tests.platforms import needs_posix

NAMES = ["a b.png", "it's $(true) `true` \\ !*.png", "é\n\x1b[0m1'.png", "\udcff.png"]


def write(folder, pixels, **options):
    picture, path = bmsseg.Picture(pixels=pixels, bare=True), folder / "page.html"
    write_page(picture, Options(**options), source_name="a.png", output=path, command_flags=[])
    return path


def test_a_photograph_larger_than_those_of_bsds_takes_under_5_mb(tmp_path):
    photo = bmsseg.read_image(Path(__file__).parents[2] / "images" / "tissue.png").pixels
    reports = []
    path = write(tmp_path, photo, progress=lambda *report: reports.append(report))
    assert photo.size > 481 * 321 * 3
    assert path.stat().st_size < 5e6
    assert list(tmp_path.iterdir()) == [path]
    assert reports[-1] == (9, 9)


@pytest.mark.parametrize(
    ("shape", "message"), [((4, 8, 8), "volume.*bmsseg segment"), ((1, 40_000), "explore a crop")]
)
def test_refuses_what_a_page_cannot_show(tmp_path, shape, message):
    with pytest.raises(ValueError, match=message):
        write(tmp_path, np.zeros(shape, np.uint8), channel_axis=None)
    assert not list(tmp_path.iterdir())


def test_warns_only_about_the_options_given(tmp_path, recwarn):
    write(tmp_path, np.eye(20), hr=0.6)  # the grid doubles it, beyond the whole range
    assert not [caught for caught in recwarn if caught.category is bmsseg.BmssegWarning]


@needs_posix
@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("name", [*NAMES, "-x.png"])
def test_a_shell_reads_the_name_back(name):
    command = snippets.command(name, Options(), [])["plain"]
    script = f'bmsseg() {{ printf %s "$2"; }}; {command}'
    heard = os.fsdecode(subprocess.check_output(["bash", "-c", script]))
    assert command.isprintable()
    assert Path(heard) == Path(name)
    assert not heard.startswith("-")


@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_python_reads_the_name_back(name):
    call = ast.parse(snippets.python_call(name, Options(), [])["plain"])
    assert call.body[1].value.args[0].value == name

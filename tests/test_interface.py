"""What editors, type checkers and `help` show of the public names."""

import doctest
import inspect
import re
import subprocess
import sys
import tempfile
import typing
from dataclasses import fields

import jedi
import pytest

import bmsseg
from bmsseg.base.options import Options
from bmsseg.io.read_options import ReadKeywords
from tests.commands import PROJECT

DEFAULTS = {option.name: option.default for option in fields(Options)}
WITH_ALL_OPTIONS = ["segment", "suggest_bandwidths", "segment_tiled", "segment_folder", "tune"]
PUBLIC = {name: getattr(bmsseg, name) for name in bmsseg.__all__ if name != "__version__"}
PUBLIC |= {
    f"{name}.{member}": method
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for member, method in vars(kind).items()
    if inspect.isfunction(method) and not member.startswith(("_", "set_"))
}


@pytest.mark.parametrize("name", [*WITH_ALL_OPTIONS, "smooth", "train"])
def test_signatures_list_the_options_with_their_defaults(name):
    parameters = inspect.signature(PUBLIC[name]).parameters
    listed = {option: p.default for option, p in parameters.items() if option in DEFAULTS}
    assert listed == DEFAULTS if name in WITH_ALL_OPTIONS else listed.items() < DEFAULTS.items()


@pytest.mark.parametrize("name", [n for n, thing in PUBLIC.items() if inspect.isfunction(thing)])
def test_an_editor_completes_every_keyword(name, monkeypatch, tmp_path_factory):
    expected = {
        p.name
        for p in inspect.signature(PUBLIC[name]).parameters.values()
        if p.default is not p.empty
    }
    if name in ("segment", "segment_folder", "tune", "train"):
        assert expected >= ReadKeywords.__annotations__.keys()
    # In a shared cache, one worker may read a file that another has half written.
    monkeypatch.setattr(jedi.settings, "cache_directory", tmp_path_factory.getbasetemp() / "jedi")
    code, project = f"import bmsseg\nbmsseg.{name}(", jedi.Project(PROJECT)
    source = jedi.Script(code, project=project, environment=jedi.InterpreterEnvironment())
    for editor in (source, jedi.Interpreter(code, [{"bmsseg": bmsseg}])):
        assert expected <= {p.name for each in editor.get_signatures() for p in each.params}


def test_the_signature_that_editors_show_for_segment_has_the_true_defaults():
    spelled_out = inspect.signature(typing.get_overloads(bmsseg.segment)[0]).parameters
    assert {name: p.default for name, p in spelled_out.items() if name != "image"} == DEFAULTS


def test_the_docstring_of_segment_gives_every_default():
    for name, default in DEFAULTS.items():
        entry = re.search(rf"^ *(\w+, )*{name}(, \w+)* : (.*)", bmsseg.segment.__doc__, re.M)
        assert (
            entry[3]
            .replace('"', "'")
            .endswith("optional" if default is None else f"default {default!r}")
        )


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.model] * (n == "train")) for n in PUBLIC]
)
def test_each_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    if name == "train":
        pytest.importorskip("torch", reason="needs the 'train' extra")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.slow
def test_mypy_takes_right_calls_and_refuses_wrong_ones(tmp_path):
    right = [
        "import bmsseg",
        "picture = bmsseg.read_image('a.png', alpha='mask')",
        "bmsseg.segment(image=picture, hs='auto', hr=[0.1, 0.2], markers=picture).cut(level=0.5)",
        "bmsseg.segment('a.tif', axes='TYX', hs=4).save('a.gpkg', columns={'crop': ['rye']})",
        "bmsseg.segment_tiled(array='a.tif', mask='b.tif', kernel='cosine')",
        "bmsseg.segment_folder('in', 'out', model='nuclei', axes='TYX', progress=print)",
    ]
    wrong = [
        "bmsseg.segment(picture, kernel='box')",
        "bmsseg.segment(picture, hz=8)",
        "bmsseg.tune('a', 'b', criterion='best')",
        "bmsseg.train('a', 'b', 'c.npz', hs=8)",
    ]
    (program := tmp_path / "calls.py").write_text("\n".join(right + wrong))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", program]
    done = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True)
    said = done.stdout + done.stderr
    lines = {int(line) for line in re.findall(r"calls.py:(\d+): error", said)}
    assert lines == set(range(len(right) + 1, len(right + wrong) + 1)), said

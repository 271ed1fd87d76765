"""The manual's examples run, its links lead somewhere, and it covers the public names."""

import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import bmsseg
from bmsseg.base.options import Options

PROJECT = Path(__file__).resolve().parents[1]
PAGES = [PROJECT / "README.md", PROJECT / "CHANGELOG.md", *sorted((PROJECT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)
COMMAND = re.compile(r"(?:^|&& )(?:\.venv/bin/)?bmsseg (.*)", re.MULTILINE)


def examples(page):
    text = page.read_text("utf-8")
    under_pictures = re.findall(r"\| `(bmsseg segment images/[^`]*)`", text)
    blocks = [(kind, code) for skip, kind, code in BLOCK.findall(text) if not skip]
    return blocks + [("sh", command) for command in under_pictures]


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(PROJECT / "images", tmp_path / "images")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(PROJECT))
    names = {"__name__": "example"}
    for kind, code in examples(page):
        if kind == "python":
            if "import torch" in code:
                pytest.importorskip("torch", reason="the page's last example needs PyTorch")
            exec(compile(code, page.name, "exec"), names)
            continue
        for arguments in COMMAND.findall(code):
            command = [sys.executable, "-m", "bmsseg", *shlex.split(arguments, comments=True)]
            done = subprocess.run(command, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_and_option_is_documented():
    text = (PROJECT / "docs" / "reference" / "python.md").read_text("utf-8")
    members = [name for name in dir(bmsseg.Segmentation) if not name.startswith("_")]
    exported = [name for name in dir(bmsseg) if name != "__version__"]
    names = [*exported, *members, *(option.name for option in fields(Options))]
    assert [name for name in names if not re.search(f"`{name}[`(]", text)] == []

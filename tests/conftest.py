import os
import shlex
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from bmsseg.cli.commands import run
from tests.commands import save_stripes


def give_up(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def pytest_runtest_setup(item):
    for mark in item.iter_markers("scored_on"):
        if not mark.args[0].is_dir():
            give_up(f"needs the data set in {mark.args[0]}; see docs/benchmarks.md")


@pytest.fixture
def bmsseg(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds photo.png, of three stripes."""
    monkeypatch.chdir(tmp_path)
    save_stripes(tmp_path / "photo.png", 3)

    def invoke(line, *more):
        status = run([*shlex.split(line), *more])
        out, err = capsys.readouterr()
        said = [line for line in err.splitlines() if "compiling" not in line]
        return SimpleNamespace(status=status, out=out, err=said)

    return invoke


@pytest.fixture
def ffmpeg(tmp_path, monkeypatch):
    """Runs FFmpeg's own command in the test's folder, and gives what it prints."""
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        give_up("these tests need ffmpeg and ffprobe on the PATH")
    monkeypatch.chdir(tmp_path)

    def invoke(line, given=b""):
        command = ["ffmpeg", "-v", "error", "-y", *shlex.split(line)]
        return subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True).stdout

    return invoke


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        path = None
    if path is None:
        give_up("these tests need chromium on the PATH, and Playwright")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def dinov2_weights():
    import huggingface_hub.constants

    from bmsseg.io import pretrained

    with pytest.MonkeyPatch.context() as patch:
        if os.environ.get("CI"):
            return pretrained.dinov2_weights()
        patch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
        try:
            return pretrained.dinov2_weights()
        except OSError:
            pytest.skip("needs DINOv2: run bmsseg segment with --criterion deep --level 0.5 once")


def pytest_collection_modifyitems(items):
    for item in items:
        for fixture, marker in {"browser": "browser", "dinov2_weights": "model"}.items():
            if fixture in item.fixturenames:
                item.add_marker(marker)

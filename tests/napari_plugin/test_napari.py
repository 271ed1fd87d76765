"""Runs `in_napari.py` in a process of its own, as Qt and OpenGL cannot be unloaded."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_the_widget_in_a_real_napari(screen, tmp_path):
    homes = dict.fromkeys(["XDG_CONFIG_HOME", "XDG_RUNTIME_DIR"], str(tmp_path))
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", Path(__file__).with_name("in_napari.py")],
        env=os.environ | homes | {"DISPLAY": screen, "QT_QPA_PLATFORM": "xcb"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr

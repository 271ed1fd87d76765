"""A real napari, on a virtual screen."""

import os
import shutil
import subprocess
from importlib.util import find_spec

import pytest


@pytest.fixture(scope="module")
def screen():
    if not (find_spec("napari") and shutil.which("Xvfb")):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("these tests need the 'napari' extra, and Xvfb on the PATH")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()

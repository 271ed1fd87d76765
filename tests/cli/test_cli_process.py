"""What shows only in a real process: signals, and a terminal."""

import os
import signal
from contextlib import suppress

import pytest

from tests.commands import files_under, launch, save_stripes

pytestmark = pytest.mark.slow
pty = pytest.importorskip("pty")

STUCK = """
import pathlib, sys, time
from bmsseg.cli.interrupts import stopping_promptly
from bmsseg.io.writers.atomic import atomic_outputs
from bmsseg.io.writers.locking import locked
with stopping_promptly(), locked(pathlib.Path(sys.argv[1]).parent), atomic_outputs() as stage:
    stage(sys.argv[1]).write_text("half")
    while True:
        try:
            print(flush=True)
            time.sleep(600)
        except KeyboardInterrupt:
            pass
"""


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_work_that_ignores_an_interrupt_is_ended_cleanly(number, status, tmp_path):
    process = launch(tmp_path / "a", python=("-c", STUCK))
    process.stdout.readline()
    process.send_signal(number)
    assert (process.communicate()[1], process.returncode) == ("bmsseg: interrupted\n", status)
    assert not files_under(tmp_path)


@pytest.mark.parametrize(("command", "source"), [("segment", "in/a.png"), ("batch", "in")])
def test_first_run_on_a_terminal_and_ctrl_c(command, source, tmp_path):
    save_stripes(tmp_path / "in" / "a.png", 3)
    screen, terminal = pty.openpty()
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TERM": "xterm"}
    process = launch(command, source, cwd=tmp_path, env=env, stderr=terminal)
    os.close(terminal)
    shown = b""
    while not (b"compiling" in shown and b"elapsed" in shown):
        shown += os.read(screen, 4096)
    os.killpg(process.pid, signal.SIGINT)
    with suppress(OSError):  # how Linux reports the end
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert (process.communicate()[0], process.returncode) == ("", 130)
    assert shown.endswith(b"bmsseg: interrupted\r\n")
    assert b"Traceback" not in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")  # the cursor is back
    assert files_under(tmp_path / "segmented") <= {".bmsseg-manifest.jsonl"}

"""Which files a batch takes, and what their outputs are called."""

import os
from pathlib import Path, PurePosixPath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmsseg.io.finding import Found
from bmsseg.jobs.batch.manifest import MANIFEST
from bmsseg.jobs.batch.run import share_cores
from bmsseg.jobs.batch.walk import list_images, output_prefixes
from tests.commands import save_stripes
from tests.platforms import needs_posix

NAMES = st.sets(st.from_regex(r"(d/)?[aA](\.(jpg|JPG|png)){0,2}(~2)?", fullmatch=True), max_size=8)


@needs_posix
@pytest.mark.slow
def test_takes_images_and_nothing_else(tmp_path):
    source = tmp_path / "in"
    taken = ["B.JPG", "a.png", "deep/er/no extension"]
    passed = ["._a.jpg", ".git/a.png", "out/a.mean.png", "old/a.mean.png", "a.tif.ovr", "../x.png"]
    for name in [*taken, *passed, "../elsewhere/c.png"]:
        save_stripes(source / name, 2, format="PNG")
    for name in ["empty.png", "notes.txt", ".DS_Store", f"old/{MANIFEST}"]:
        (source / name).touch()
    os.mkfifo(source / "pipe")
    links = {"deep/loop": "..", "up": "..", "twin": "deep", "self": "self", "gone.png": "nowhere"}
    for name, target in {**links, "more": "../elsewhere", "more/back": "../in"}.items():
        (source / name).symlink_to(target)
    found = list_images(source, source / "out").images.keys()
    assert list(found) == [*taken, "empty.png", "gone.png", "more/c.png"]


def prefixes_of(names, earlier):
    return output_prefixes({name: Found(name, Path(name)) for name in names}, earlier)


def test_only_a_clash_keeps_the_extension():
    prefixes = prefixes_of(["a.jpg", "a.png", "b.v2.png", "d/a.png"], {})
    assert list(prefixes.values()) == ["a.jpg", "a.png", "b.v2", "d/a"]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(NAMES, NAMES)
def test_prefixes_are_distinct_and_survive_new_files(first, more):
    before = prefixes_of(sorted(first), {})
    after = prefixes_of(sorted(first | more), before)
    assert before.items() <= after.items()
    assert len({prefix.lower() for prefix in after.values()}) == len(first | more)
    assert all(PurePosixPath(a).parent == PurePosixPath(b).parent for a, b in after.items())


@pytest.mark.parametrize(
    ("files", "jobs", "threads", "shared"),
    [
        (99, None, None, (8, 1)),
        (2, None, None, (2, 4)),
        (99, None, 3, (2, 3)),
        (99, 1, None, (1, 1)),
        (3, 4, 2, (3, 2)),
    ],
)
def test_eight_cores_are_shared(files, jobs, threads, shared):
    assert share_cores(8, files, jobs, threads) == shared

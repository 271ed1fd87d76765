"""`bmsseg segment` and `bmsseg explore`, with their outputs reopened by other readers."""

import csv
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

from tests.commands import files_under, opened, save_stripes, stripes
from tests.platforms import needs_posix, slashed

CONTRAST = ("--criterion", "contrast")


def test_main_job(bmsseg):
    result = bmsseg("segment photo.png --hs 8 --hr 0.1")
    names = ["photo.labels.tif", "photo.mean.png", "photo.overlay.png"]
    listed = ", ".join(f"segmented/{name}" for name in names)
    assert (result.status, result.err) == (0, [])
    assert re.fullmatch(
        rf"3 regions in [\d.]+ s \(values 0\.\.255\): {listed}\n", slashed(result.out)
    )
    assert files_under("segmented") == set(names)
    np.testing.assert_array_equal(opened("segmented/photo.labels.tif"), stripes(3))
    np.testing.assert_array_equal(opened("segmented/photo.mean.png"), opened("photo.png"))
    changed = (opened("segmented/photo.overlay.png") != opened("photo.png")).any(axis=(0, 2))
    assert {column // 8 for column in np.flatnonzero(changed) + 4} == {2, 4}


def test_every_output_and_json(bmsseg):
    line = "segment photo.png -o a/b --save table,polygons,filtered --save contours --trace --json"
    record = json.loads(bmsseg(line, *CONTRAST).out)
    files = record["files"]
    assert set(files) == {"table", "polygons", "filtered", "contours", "trace", "trace_plot"}
    assert files_under(".") == {"photo.png", *map(slashed, files.values())}
    assert (record["regions"], record["settings"]["value_range"]) == (3, [0, 255])
    table, trace = (Path(files[kind]).read_text().splitlines() for kind in ("table", "trace"))
    assert [float(row["area"]) for row in csv.DictReader(table)] == [16 * 48] * 3
    assert len(trace) == 2 + record["convergence"]["steps"]
    assert opened(files["contours"])[:, 15:17].max() > opened(files["contours"])[:, :8].max()
    assert opened(files["trace_plot"]).ndim == 3


def test_summary_gives_what_repeats_an_automatic_run(bmsseg):
    out = bmsseg("segment photo.png --hs auto --hr auto --regions 2", *CONTRAST).out
    hs, hr = re.match(
        r"2 regions .*\(hs (\S+), hr (\S+), adaptive, .*, contrast criterion\)", out
    ).groups()
    bmsseg(f"segment photo.png --hs {hs} --hr {hr} --adaptive --regions 2 -o again", *CONTRAST)
    first, again = (Path(folder, "photo.labels.tif") for folder in ("segmented", "again"))
    assert first.read_bytes() == again.read_bytes()


def test_mask_weights_and_scales_come_from_files(bmsseg):
    Image.fromarray(stripes(3) != 2).save("mask.png")
    np.save("ones.npy", np.ones((48, 48)))
    assert not bmsseg("segment photo.png --mask mask.png --weights ones.npy --scales ones.npy").err
    labels = opened("segmented/photo.labels.tif")
    np.testing.assert_array_equal(labels, np.array([0, 1, 0, 2])[stripes(3)])
    np.testing.assert_array_equal(opened("segmented/photo.mean.png")[..., 3] > 0, labels > 0)


def test_volume_keeps_the_given_spacing(bmsseg):
    truth = np.repeat([1, 2], 4)[:, None, None] * np.ones((8, 20, 24), np.uint8)
    np.save("stack.npy", (truth * 100).astype(np.uint8))
    assert bmsseg("segment stack.npy --channel-axis none --spacing 2,1,1").status == 0
    with tifffile.TiffFile("segmented/stack.labels.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), truth)
        assert tiff.imagej_metadata["spacing"] == 2


def test_raster_outputs_keep_their_place(bmsseg):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    with rasterio.open(
        "a.tif", "w", "GTiff", 48, 48, 5, dtype="int16", nodata=-9, **place
    ) as raster:
        raster.write(np.stack([np.array([0, -9, 100, 3000], "i2")[stripes(3)]] * 5))
    files = json.loads(bmsseg("segment a.tif --json").out)["files"]
    assert slashed(files.pop("preview")) == "segmented/a.preview.png"
    for path in files.values():
        with rasterio.open(path) as raster:
            assert (raster.crs, raster.transform) == (place["crs"], place["transform"])
            np.testing.assert_array_equal(raster.dataset_mask() > 0, stripes(3) > 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.png", "cannot read missing.png: "),
        ("cut.png", "cannot read cut.png: the file is truncated"),
        (".", "bmsseg batch"),
        ("photo.png --max-pixels 100", "--max-pixels"),
        ("photo.png --mask missing.png", "cannot read missing.png"),
        ("photo.png --mask small.png", "cannot segment photo.png: mask must be of shape (48, 48)"),
        ("photo.png --bands 4", "has only 3"),
        ("photo.png -o cut.png/out", "cannot write to cut.png/out: Not a directory"),
        ("photo.png --channel-axis none --save labels,polygons", "polygons needs a 2-D image"),
    ],
)
def test_failure_is_one_line_and_writes_nothing(bmsseg, line, cause):
    Path("cut.png").write_bytes(Path("photo.png").read_bytes()[:80])
    Image.new("L", (5, 5)).save("small.png")
    before = files_under(".")
    result = bmsseg(f"segment {line}")
    assert (result.status, result.out, len(result.err)) == (1, "", 1)
    assert cause in slashed(result.err[0])
    assert files_under(".") == before


def test_running_out_of_room_keeps_the_earlier_outputs(bmsseg):
    resource = pytest.importorskip("resource")
    bmsseg("segment photo.png --save table,labels")
    before = {path: path.read_bytes() for path in Path("segmented").iterdir()}
    save_stripes(Path("photo.png"), 2)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (600, limits[1]))
    try:
        result = bmsseg("segment photo.png --save table,labels")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.err == ["bmsseg: error: cannot write segmented/photo.labels.tif: File too large"]
    assert {path: path.read_bytes() for path in Path("segmented").iterdir()} == before


@pytest.mark.parametrize(
    "line",
    [
        "segment photo.png -o . --mask photo.mean.png",
        pytest.param("segment link/photo.png -o .", marks=needs_posix),
        "explore photo.mean.png -o link/../photo.mean.png",
    ],
)
def test_an_input_is_never_overwritten(bmsseg, line):
    precious = save_stripes(Path("photo.mean.png"), 2).read_bytes()
    Path("link").mkdir()
    if "link/photo" in line:
        Path("link/photo.png").symlink_to("../photo.mean.png")
    result = bmsseg(line)
    assert (result.status, "is an input" in result.err[0]) == (1, True)
    assert Path("photo.mean.png").read_bytes() == precious


def test_explore_replaces_only_a_web_page(bmsseg):
    precious = save_stripes(Path("other.png"), 2).read_bytes()
    assert bmsseg("explore photo.png -o other.png").status == 2
    assert Path("other.png").read_bytes() == precious


@needs_posix
def test_names_stay_text(bmsseg):
    name = "[red]\x1b[2J\n<b>é"
    save_stripes(Path(f"{name}.png"), 2)
    shown = bmsseg("segment", f"{name}.png").out + bmsseg("segment", f"{name}.jpg").err[0]
    assert shown.count(r"[red]\x1b[2J\n<b>é") == 4
    assert Path(f"segmented/{name}.labels.tif").exists()


def test_warning_is_one_line_in_terms_of_flags(bmsseg):
    result = bmsseg("segment photo.png --hr 15 --json")
    (warning,) = (line for line in result.err if "OpenCV" in line)
    assert "use --hr 0.0588" in warning
    assert warning.removeprefix("bmsseg: warning: ") in json.loads(result.out)["warnings"]


def test_missing_extras(bmsseg, monkeypatch):
    for module in ("matplotlib", "matplotlib.figure", "pyogrio"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "bmsseg[geo]" in bmsseg("segment photo.png --save labels,polygons").err[0]
    assert "bmsseg[plot]" in bmsseg("segment photo.png --save labels --trace").err[0]
    assert files_under("segmented") == {"photo.labels.tif", "photo.trace.csv"}


def test_explore_puts_the_other_flags_in_the_page(bmsseg):
    result = bmsseg("explore photo.png --hs 6 --min-size 7", *CONTRAST)
    assert (result.status, result.out) == (0, "Open photo.html in a browser.\n")
    assert "--min-size" in Path("photo.html").read_text("utf-8")

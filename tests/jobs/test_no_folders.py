"""No output says where the user keeps the files."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from bmsseg.io.messages import without_folders
from tests.commands import PROJECT, save_stripes

SECRET = "Jane Doe"


@pytest.mark.slow
@pytest.mark.parametrize("absolute", [False, True])
def test_no_file_of_any_command_holds_a_folder(bmsseg, absolute):
    home = Path(SECRET).absolute() if absolute else Path(SECRET)
    frames = [Image.new("RGB", (48, 48), shade) for shade in ("red", "blue")]
    image = save_stripes(home / "in" / "a.gif", 3, save_all=True, append_images=frames)
    (home / "in" / "b.tif").write_bytes(b"II*\0 cut short")
    (home / "in" / "c.vrt").write_text(
        '<VRTDataset rasterXSize="9" rasterYSize="9"><VRTRasterBand dataType="Byte" band="1">'
        f"<SimpleSource><SourceFilename>{home.absolute() / 'gone' / 'd.tif'}</SourceFilename>"
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    Image.fromarray(np.tri(48, dtype=bool)).save(mask := home / "mask.png")
    model = shutil.copy(PROJECT / "bmsseg" / "objects" / "nuclei.npz", home / "model.npz")
    save = "--save labels,table,report,geojson,polygons"
    for command, *paths in (
        (f"batch {save} -o out/1", home / "in", "--model", model, "--mask", mask),
        (f"segment {save} -o out/2", image, "--model", model),
        (f"measure {save} -o out/3", mask, image),
        ("explore -o out/a.html", image, "--mask", mask),
    ):
        assert bmsseg(command, *map(str, paths)).out
    assert b"b.tif: the file is" in Path("out/1/summary.csv").read_bytes()
    for path in filter(Path.is_file, Path("out").rglob("*")):
        content = path.read_bytes()
        assert b"Jane" not in content and Path.cwd().name.encode() not in content, path


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("cannot read in/sub/a.tif: it is empty", "cannot read sub/a.tif: it is empty"),
        ("/x/y z/a.tif and /x/b.tif ('/x/c.tif')", "a.tif and b.tif ('c.tif')"),
        (r"cannot open C:\Users\Jane Doe\a.tif", "cannot open a.tif"),
        ("within/a.tif has 1/2 of them", "within/a.tif has 1/2 of them"),
    ],
)
def test_messages_lose_their_folders(message, shown):
    assert without_folders(message.replace(" in/", f" in{os.sep}"), [Path("in")]) == shown

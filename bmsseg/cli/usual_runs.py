"""What `bmsseg compile` runs, on small synthetic images. Its processes share them by a folder."""

import os
import warnings
from contextlib import redirect_stderr, redirect_stdout
from importlib.util import find_spec
from io import StringIO
from itertools import product
from pathlib import Path

import numpy as np
import tifffile

import bmsseg
from bmsseg.base.processes import end_with_parent
from bmsseg.compiled.cache import losses
from bmsseg.io.messages import one_line, printable

_TYPES = ("uint8", "uint16", "int16", "float32", "float64")
_BANDS = (1, 3, 4)  # in most stages, all other numbers share the code of 4
_MOST_BANDS = 17  # and from here on, they do in every stage
_IMAGES = [f"{dtype}-{bands}.tif" for dtype, bands in product(_TYPES, _BANDS)]
_BYTES = [f"uint8-{bands}.tif" for bands in _BANDS]
_HAS_VIDEO = find_spec("av") and find_spec("cv2")
_TABLE = "--measures shape,intensity --save labels,mean,overlay,table"

# Neighbours in the list need different code, so that processes seldom compile the same.
RUNS = [
    "segment uint8-3.tif --save labels",
    "segment uint8-1.tif --model nuclei --grow 3 --measures shape,intensity",
    "segment uint8-3.tif --level 0.5 --save contours,cutout",
    "segment uint8-3.tif --save svg,geojson,rois --smooth-outlines",
    "segment uint8-3.tif --markers markers.tif --save cutout",
    "segment stack.tif --spacing 2,1,1 --model nuclei --grow 3 --measures shape,intensity",
    "segment film.tif --model nuclei --track",
    "segment uint8-4.tif --model particles --bands 1 --grow-bands 2 --exclude-border",
    "points",
    *(f"segment {image} {_TABLE},filtered,preview" for image in _IMAGES),
    *(f"segment {image} --regions 3 --criterion contrast" for image in _BYTES),
    *(f"segment {image} --mask mask.tif --level 0.5 {_TABLE},filtered" for image in _BYTES),
    *(f"segment {image} --superpixels 40 --colors 3" for image in _BYTES),
    *(f"segment {image} --hs 32 --hr auto --min-size 400" for image in _BYTES),
    *(f"segment stack.tif {more} {_TABLE}" for more in ("", "--regions 3")),
    *(f"segment uint16-{n}.tif --save mean,filtered" for n in range(2, _MOST_BANDS + 1)),
    *(f"segment uint8-{n}.tif" for n in range(2, _MOST_BANDS + 1)),
    *(f"segment large-{image} --level 0.5 --save filtered" for image in _BYTES),
    *(["segment large-uint8-3.tif --tiled"] if find_spec("dask") else []),
    *(["segment clip.avi --colors 3 --save mean,overlay,table"] if _HAS_VIDEO else []),
    "explore uint8-3.tif",
]


def write_samples(folder: Path) -> None:
    """Soft discs under noise, two of which touch."""
    z, y, x = np.ogrid[:12, :96, :96]
    centres = [(20, 20), (24, 70), (60, 30), (66, 47), (76, 78)]
    nearest = np.min([np.hypot(np.hypot(y - v, x - u), 2 * z - 11) for v, u in centres], axis=0)
    noise = np.random.default_rng(0).random((*nearest.shape, _MOST_BANDS))
    levels = 30 + 45 * (11 - nearest[..., None]).clip(0, 4) + 20 * noise
    stack, image = levels[..., 0].astype(np.uint8), levels[6]
    for dtype, bands in product(_TYPES, range(1, _MOST_BANDS + 1)):
        _write(folder / f"{dtype}-{bands}.tif", image[..., :bands].astype(dtype), "YXC")
    for name, bands in zip(_BYTES, _BANDS, strict=True):
        large = np.tile(image[..., :bands].astype(np.uint8), (10, 10, 1))  # of several blocks
        _write(folder / f"large-{name}", large, "YXC")
    _write(folder / "stack.tif", stack, "ZYX")
    _write(folder / "film.tif", stack[4:8], "TYX")
    _write(folder / "mask.tif", (nearest[6] < 20).astype(np.uint8), "YX")
    markers = (nearest[6] < 4) + 2 * (nearest[6] > 25)
    _write(folder / "markers.tif", markers.astype(np.uint8), "YX")
    if _HAS_VIDEO:
        import cv2

        clip = cv2.VideoWriter(
            str(folder / "clip.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 9, (96, 96)
        )
        for plane in levels[:5, ..., :3]:
            clip.write(plane.astype(np.uint8))
        clip.release()


def _write(path: Path, pixels: np.ndarray, axes: str) -> None:
    rgb = axes == "YXC" and pixels.shape[-1] == 3
    colours = "rgb" if rgb else "minisblack"
    tifffile.imwrite(
        path, pixels, photometric=colours, metadata={"axes": axes.replace("C", "CS"[rgb])}
    )


def take_runs(runs: list[str], folder: str) -> None:
    """The whole life of a process. It takes each run that no other has taken."""
    end_with_parent()
    os.chdir(folder)
    warnings.simplefilter("ignore")
    for number, line in enumerate(runs):
        try:
            Path(f"{number}.taken").touch(exist_ok=False)
        except FileExistsError:
            continue
        error = _error_of(line, f"{number}.html")
        outcome = Path(f"{number}.part")  # or a full disk would cut an error down to a success
        outcome.write_text(printable(losses[0]) if losses else error, "utf-8")
        outcome.replace(f"{number}.done")


def outcomes(folder: Path) -> list[str]:
    """Of each finished run: its error, or nothing."""
    return [file.read_text("utf-8") for file in folder.glob("*.done")]


def _error_of(line: str, output: str) -> str:
    from bmsseg.cli.commands import bmsseg as command

    try:
        with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
            if line == "points":
                _cluster_points()
            else:
                command.main([*line.split(), "--workers", "1", "-o", output], standalone_mode=False)
    except Exception as error:
        return f"cannot compile for `{line}`: {one_line(error)}"
    return ""


def _cluster_points() -> None:
    for columns in (2, 3):
        points = np.random.default_rng(0).random((200, columns))
        bmsseg.blurring_mean_shift(points, bandwidth=0.2)

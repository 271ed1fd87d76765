"""Make the samples in `images/` that are no photographs: `python -m benchmarks.samples`."""

import json
import subprocess

import cv2
import numpy as np
import rasterio
import tifffile
from rasterio.warp import transform

from benchmarks.bsds import PROJECT
from benchmarks.drawn_cells import drawn_cells
from benchmarks.drawn_films import film
from benchmarks.drawn_stacks import stack

IMAGES = PROJECT / "images"
WELLS = {"A1": 16, "A2": 18, "A3": 15, "A4": 2}  # how many cells each has
STACK = {"shape": (24, 128, 128), "depth": 3, "fill": 0.3, "blur": 0.18, "variety": 1.7}
FILM = {"frames": 24, "shape": (160, 160), "count": 16, "diameter": 20, "noise": 0.15}
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500_000, 0, -10, 5_200_000)}
AREA = [(20, 12), (280, 30), (265, 285), (120, 260), (8, 150), (20, 12)]  # in pixels


def plate():
    (IMAGES / "plate").mkdir(exist_ok=True)
    about = {"axes": "CYX", "unit": "um", "Labels": ["DAPI", "GFP"]}
    for seed, (well, count) in enumerate(WELLS.items()):
        image = drawn_cells(seed, side=300, count=count, texture=0.15).image // 16
        bands = np.moveaxis(image.clip(0, 255).astype(np.uint8), -1, 0)
        how = {"imagej": True, "resolution": (2, 2), "compression": "zlib", "metadata": about}
        tifffile.imwrite(IMAGES / "plate" / f"{well}.tif", bands, **how)


def stack_and_film():
    """Both are hard enough to show some failures."""
    volume, frames = stack(**STACK)[0], film(**FILM).pixels
    for name, pixels, about in (
        ("stack.tif", volume, {"axes": "ZYX", "spacing": 0.5 * STACK["depth"]}),
        ("film.tif", frames, {"axes": "TYX", "finterval": 600}),
    ):
        how = {"imagej": True, "resolution": (2, 2), "compression": "zlib"}
        levels = np.uint8((pixels // 40).clip(0, 63) * 4)  # so few that the files stay small
        tifffile.imwrite(IMAGES / name, levels, metadata=about | {"unit": "um"}, **how)


def scene():
    (IMAGES / "scene").mkdir(exist_ok=True)
    pixels = tifffile.imread(IMAGES / "satellite.tif")
    how = {"dtype": pixels.dtype, "compress": "deflate", "predictor": 2, **PLACE}
    for band, name in enumerate(["B4.tif", "B3.tif"]):
        with rasterio.open(IMAGES / "scene" / name, "w", "GTiff", 300, 300, 1, **how) as file:
            file.write(pixels[..., band], 1)
    x, y = rasterio.transform.xy(PLACE["transform"], *np.transpose(AREA)[::-1])
    ring = np.transpose(transform(PLACE["crs"], "EPSG:4326", x, y)).round(6)[::-1]
    area = {"type": "Polygon", "coordinates": [ring.tolist()]}
    (IMAGES / "scene" / "aoi.geojson").write_text(json.dumps(area) + "\n")


def clip():
    """A pan over the cup, past which a ball bounces, with a tick each second. It needs FFmpeg."""
    photo, frames = cv2.imread(str(IMAGES / "coffee.png")), []
    for t in np.linspace(0, 1, 50):
        view = np.array([[0.8, 0, -10 - 70 * t], [0, 0.8, -15 - 10 * t]])
        frames.append(frame := cv2.warpAffine(photo, view, (384, 256), flags=cv2.INTER_AREA))
        centre = round(420 * t - 20), round(230 - 150 * abs(np.sin(2 * np.pi * t)))
        cv2.circle(frame, centre, 18, (200, 110, 40), -1, cv2.LINE_AA)
    given = "-f rawvideo -pix_fmt bgr24 -s 384x256 -r 25 -i - -f lavfi -i sine=220:2:d=2"
    command = f"ffmpeg -v error -y {given} -pix_fmt yuv420p -crf 24 -b:a 24k -bitexact"
    subprocess.run([*command.split(), IMAGES / "clip.mp4"], input=b"".join(frames), check=True)


if __name__ == "__main__":
    plate()
    stack_and_film()
    scene()
    clip()

"""`--save svg`: its error on shapes of known outline, and its size and PSNR on BSDS500 val."""

import re
import shutil
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

import numpy as np
import shapely
from PIL import Image
from playwright.sync_api import Browser, sync_playwright
from skimage.metrics import peak_signal_noise_ratio

import bmsseg
from benchmarks import bsds

_ALONG = np.linspace(0, 1, 40, endpoint=False)
_TO_STEPS = {"h": 1, "v": 1j}


def disc(centre, radius):
    return shapely.Point(centre).buffer(radius, quad_segs=256)


def star(centre, radii, n_points, degrees):
    """Its corners take their distances from `radii` in turn."""
    angles = np.radians(degrees) + np.arange(n_points) * 2 * np.pi / n_points
    corners = complex(*centre) + np.resize(radii, n_points) * np.exp(1j * angles)
    return shapely.Polygon(np.c_[corners.real, corners.imag])


def coverage(shape, side, zoom=16):
    """How much of each pixel a shape covers, from zoom × zoom points in those near its outline."""
    y, x = np.indices((side, side)) + 0.5
    shares = shapely.contains_xy(shape, x, y).astype(float)
    near = shapely.contains_xy(shape.boundary.buffer(0.75), x, y)
    dy, dx = (np.indices((zoom, zoom)).reshape(2, -1) + 0.5) / zoom - 0.5
    shares[near] = shapely.contains_xy(shape, x[near, None] + dx, y[near, None] + dy).mean(1)
    return shares


def paths_in(file):
    """For each path its rings, and for each ring a row of points x + iy along each curve."""
    root = ElementTree.parse(file).getroot()
    scale = float(root.find("{*}g").get("transform").removeprefix("scale(")[:-1])
    return [
        [scale * _points(ring) for ring in path.get("d").split("z")[:-1]]
        for path in root.findall(".//{*}path")
    ]


def _points(ring):
    curves = []
    for command, text in re.findall(r"([A-Za-z])([^A-Za-z]*)", ring):
        numbers = np.array(re.findall(r"-?\d+", text), float)
        steps = numbers * _TO_STEPS[command] if command in "hv" else numbers.view(complex)
        if command == "M":
            start = here = steps.item()
            continue
        for control, end in steps.reshape(-1, 2) if command == "q" else np.c_[steps / 2, steps]:
            curves.append(here + 2 * _ALONG * (1 - _ALONG) * control + _ALONG**2 * end)
            here += end
    if here != start:
        curves.append(here + _ALONG * (start - here))
    return np.array(curves)


def distance(rings, shape):
    """The furthest that the rings lie from a shape's outline, or its corners from them."""
    points = [ring.ravel().view(float).reshape(-1, 2) for ring in rings]
    found = shapely.MultiLineString([np.vstack([ring, ring[:1]]) for ring in points])
    return round(shapely.hausdorff_distance(found, shape.boundary), 9)


def error(paths, shape):
    return min(distance(rings, shape) for rings in paths)


def painted(ground, *layers, side=100, zoom=16):
    image = np.full((side, side, 3), ground, float)
    for shape, colour in layers:
        image += coverage(shape, side, zoom)[..., None] * (colour - image)
    return np.rint(image).astype("u1")


def drawn(browser: Browser, svg: Path, shape: tuple[int, ...]) -> np.ndarray:
    """As RGBA, on a transparent page."""
    page = browser.new_page(viewport={"width": shape[1], "height": shape[0]})
    page.goto(svg.resolve().as_uri())
    screenshot = page.screenshot(omit_background=True)
    page.close()
    return np.array(Image.open(BytesIO(screenshot)).convert("RGBA"))


def shapes() -> None:
    random = np.random.default_rng(0)
    kinds = {
        "Disc": lambda at, size, _: disc(at, size),
        "Ring": lambda at, size, _: disc(at, size + 4) - disc(at, size),
        "Square": lambda at, size, turn: star(at, [size], 4, turn),
        "Triangle": lambda at, size, turn: star(at, [size + 5], 3, turn),
        "Star": lambda at, size, turn: star(at, [size + 10, 0.382 * (size + 10)], 10, turn),
        "Hard-edged disc": lambda at, size, _: disc(at, size),
    }
    pairs = [(255, 0), (0, 255), ((40, 60, 200), (210, 50, 40))]
    print("| Furthest from the outline, pixels | Median | Most |\n|---|---|---|")
    for name, make in kinds.items():
        with TemporaryDirectory() as folder:
            made = []
            for i, size in enumerate(np.geomspace(5, 300, 60)):
                side, (ground, colour) = 2 * int(size) + 40, pairs[i % 3]
                made.append(make(side / 2 + random.random(2), size, random.uniform(0, 360)))
                zoom = 1 if "Hard" in name else 16
                image = painted(ground, (made[i], colour), side=side, zoom=zoom)
                Image.fromarray(image).save(Path(folder, f"{i}.png"))
            bmsseg.segment_folder(folder, out := Path(folder, "out"), save=["svg"], workers=1)
            errors = [error(paths_in(out / f"{i}.mean.svg"), shape) for i, shape in enumerate(made)]
        print(f"| {name} | {np.median(errors):.2f} | {max(errors):.2f} |")


def photographs() -> None:
    if not (paths := bsds.paths("val")):
        raise SystemExit(bsds.MISSING)
    rows = []
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        bmsseg.segment_folder(paths[0].parent, folder, save=["mean", "svg"], workers=1)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for path in paths:
            photo, svg = bsds.photograph(path), Path(folder, f"{path.stem}.mean.svg")
            mean, ours = bsds.photograph(svg.with_suffix(".png")), drawn(browser, svg, photo.shape)
            gain = peak_signal_noise_ratio(photo, ours[..., :3]) - peak_signal_noise_ratio(
                photo, mean
            )
            rows.append((svg.stat().st_size / 1000, gain, ours[..., 3].min()))
    print("| | Least | Median | Most |\n|---|---|---|---|")
    names = "Size, KB", "PSNR over the mean image's, dB", "The most transparent pixel's alpha"
    for name, row in zip(names, np.percentile(rows, [0, 50, 100], axis=0).T, strict=True):
        print(f"| {name} | " + " | ".join(f"{value:.3g}" for value in row) + " |")


if __name__ == "__main__":
    shapes()
    photographs()

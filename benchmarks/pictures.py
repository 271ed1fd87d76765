"""Draw the manual's pictures from the sample images: `python -m benchmarks.pictures`."""

import re
import shutil
import subprocess
import sys
import tempfile
from io import BytesIO
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageOps
from scipy.ndimage import gaussian_filter

import bmsseg
from benchmarks import drawn
from benchmarks.bsds import PROJECT
from bmsseg.render.mean import mean_image

GAP = 6
README = PROJECT / "README.md"


def _sample(name: str, **options: object) -> bmsseg.Segmentation:
    return bmsseg.segment(bmsseg.read_image(PROJECT / "images" / name), **options)


def _sheet(name: str, rows: list[dict[str, np.ndarray]], width: int) -> None:
    """Save rows of captioned panels, each scaled to the given width."""
    strips = []
    for row in rows:
        shape = next(iter(row.values())).shape
        height, caption = round(width * shape[0] / shape[1]), 24
        strip = Image.new("RGB", (len(row) * (width + GAP) - GAP, height + caption), "white")
        for index, (title, pixels) in enumerate(row.items()):
            panel = Image.fromarray(pixels).resize((width, height), Image.Resampling.LANCZOS)
            strip.paste(panel, (index * (width + GAP), caption))
            ImageDraw.Draw(strip).text((index * (width + GAP), 4), title, "black", font_size=14)
        strips.append(np.array(strip))
    Image.fromarray(np.vstack(strips)).save(PROJECT / "docs" / "pictures" / name, quality=85)


def _rgb(name: str) -> np.ndarray:
    return np.array(Image.open(PROJECT / "images" / name).convert("RGB"))


def _run(command: str) -> None:
    subprocess.run([sys.executable, "-m", "bmsseg", *command.split()], cwd=PROJECT, check=True)


def readme() -> None:
    """The middle of the overlay that each command under the README's pictures writes."""
    commands = re.findall(r"\| `bmsseg (segment images/(\w+)[^`]*)`", README.read_text("utf-8"))
    for command, name in commands:
        with tempfile.TemporaryDirectory() as folder:
            _run(f"{command} -o {folder}")
            with Image.open(f"{folder}/{name}.overlay.png") as overlay:
                square = ImageOps.fit(overlay.convert("RGB"), (400, 400), Image.Resampling.LANCZOS)
        square.save(PROJECT / "docs" / "pictures" / f"readme-{name}.jpg", quality=88)


def main_command() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _run(f"segment images/photo.png --hs 8 --hr 0.1 -o {folder}")
        names = "photo.mean.png", "photo.overlay.png"
        written = {name: bmsseg.read_image(f"{folder}/{name}").pixels for name in names}
    _sheet("readme.jpg", [{"photo.png": _rgb("photo.png")} | written], 400)


def gallery() -> None:
    rows = []
    for name in ("photo.png", "coffee.png", "coins.png", "rocket.jpg"):
        base = _sample(name)
        cuts = {each: _sample(name, criterion=each, level=0.5) for each in ("learned", "deep")}
        rows.append(
            {f"base: {base.n_regions} regions": base.overlay()}
            | {f"{each}, level 0.5: {cut.n_regions}": cut.overlay() for each, cut in cuts.items()}
        )
    _sheet("gallery.jpg", rows, 330)


def adaptive() -> None:
    y, x = np.mgrid[:240, :240]
    mottle = gaussian_filter(np.random.default_rng(0).normal(size=x.shape), 2)
    image = np.where(y > 140, 170 + 19 * mottle / mottle.std(), 90)
    image = (image + 4 * (np.hypot(y - 70, x - 120) < 45)).clip(0, 255).astype(np.uint8)
    settings = {"hr=0.1": {}, "hr=0.04": {"hr": 0.04}}
    settings["hr=0.05, adaptive"] = {"hr": 0.05, "adaptive": True}
    results = {title: bmsseg.segment(image, **options) for title, options in settings.items()}
    panels = {f"{title}: {r.n_regions} regions": r.overlay() for title, r in results.items()}
    _sheet("adaptive.png", [{"image": image} | panels], 240)


def cleaning() -> None:
    """Soft shapes, thin lines and lettering, enlarged so that single pixels show."""
    drawing = Image.new("RGB", (640, 400), (225, 220, 200))
    pen = ImageDraw.Draw(drawing)
    pen.ellipse((50, 50, 250, 250), (170, 40, 40))
    pen.regular_polygon((420, 150, 120), 4, 20, (30, 70, 150))
    drawing = drawing.filter(ImageFilter.GaussianBlur(10))
    pen = ImageDraw.Draw(drawing)
    pen.line((540, 380, 620, 20), "black", 4)
    pen.text((40, 290), "Thin letters", (20, 60, 30), font_size=80)
    image = np.array(drawing.reduce(4))
    result = bmsseg.segment(image)
    panels = {
        "image": image,
        "the raw clusters": mean_image(image, result.clusters, result.clusters.max()),
        f"mean_image(): {result.n_regions} regions": result.mean_image(),
    }
    _sheet("cleaning.png", [{k: v.repeat(2, 0).repeat(2, 1) for k, v in panels.items()}], 320)


def smoothing() -> None:
    photo = _rgb("photo.png")
    panels = {
        "image": photo,
        "OpenCV": cv2.pyrMeanShiftFiltering(photo, 8, 25),
        "smooth": bmsseg.smooth(photo),
        "max_iter=8": bmsseg.smooth(photo, max_iter=8),
    }
    _sheet("smoothing.jpg", [{k: v[60:220, 140:300] for k, v in panels.items()}], 260)


def poster() -> None:
    photo, seg = _rgb("coffee.png"), _sample("coffee.png")
    pillows = np.array(Image.fromarray(photo).quantize(8).convert("RGB"))
    rows = [
        {"image": photo, "mean image": seg.mean_image()},
        {"--colors 8": seg.mean_image(colors=8), "Pillow's quantize(8)": pillows},
    ]
    _sheet("poster.jpg", rows, 480)


def svg() -> None:
    from playwright.sync_api import sync_playwright

    drawing = Image.new("RGB", (1280, 640), "white")
    pen = ImageDraw.Draw(drawing)
    pen.ellipse((60, 60, 580, 580), (200, 30, 40))
    pen.ellipse((220, 220, 420, 420), (250, 210, 40))
    pen.regular_polygon((930, 350, 290), 3, 15, (20, 60, 160))
    logo = drawing.reduce(16)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        logo.save(f"{folder}/logo.png")
        _run(f"segment {folder}/logo.png --save svg -o {folder}")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 80, "height": 40}, device_scale_factor=6)
        page.goto(f"file://{folder}/logo.mean.svg")
        shapes = np.array(Image.open(BytesIO(page.screenshot())).convert("RGB"))
    _sheet(
        "svg.png",
        [{"logo.png": np.array(logo).repeat(6, 0).repeat(6, 1), "--save svg": shapes}],
        480,
    )


def cutout() -> None:
    def on_squares(rgba: np.ndarray) -> np.ndarray:
        squares = 215 + 40 * ((np.indices(rgba.shape[:2]) // 12).sum(0) % 2)
        page = Image.fromarray(squares.astype(np.uint8)).convert("RGBA")
        return np.array(Image.alpha_composite(page, Image.fromarray(rgba)).convert("RGB"))

    strokes = np.zeros((400, 600), int)
    strokes[40:370, 250], strokes[290, 110:440], strokes[150, 110:450] = 1, 1, 1
    strokes[:, [8, 590]], strokes[[4, 396]] = 2, 2
    rows = [
        {name: _rgb(name), title: on_squares(_sample(name, **options).cutout())}
        for name, title, options in [
            ("coins.png", "--regions 25", {"n_regions": 25}),
            ("coffee.png", "--markers", {"markers": strokes}),
        ]
    ]
    _sheet("cutout.jpg", rows, 480)


def large() -> None:
    enlarged = Image.fromarray(_rgb("coffee.png")).resize((4242, 2828), Image.Resampling.BICUBIC)
    grain = np.random.default_rng(0).normal(0, 3, (2828, 4242, 3))
    image = (np.array(enlarged) + grain).clip(0, 255).astype(np.uint8)
    ways = {"defaults": {}, "--hs auto --hr auto": {"hs": "auto", "hr": "auto"}}
    results = {title: bmsseg.segment(image, **options) for title, options in ways.items()}
    _sheet(
        "large.jpg",
        [{f"{k}: {v.n_regions:,} regions": v.overlay() for k, v in results.items()}],
        520,
    )


def nuclei() -> None:
    rows = []
    for name, model in (
        ("nuclei.png", "nuclei"),
        ("tissue.png", "nuclei"),
        ("coins.png", "particles"),
    ):
        found = _sample(name, model=model)
        rows.append({name: _rgb(name), f"--model {model}: {found.n_regions}": found.overlay()})
    _sheet("nuclei.jpg", rows, 500)


def cells() -> None:
    found = _sample("plate/A1.tif", model="cells")
    pixels = np.float32(bmsseg.read_image(PROJECT / "images" / "plate" / "A1.tif").pixels)
    pixels -= pixels.min((0, 1))
    nuclei, stain = np.uint8(255 * (pixels / pixels.max((0, 1))) ** 0.6).transpose(2, 0, 1)
    panels = {"A1.tif": np.dstack([0 * stain, stain, nuclei])}
    _sheet("cells.jpg", [panels | {f"--model cells: {found.n_regions}": found.overlay()}], 420)


def learning() -> None:
    def row(image: np.ndarray, truth: np.ndarray, ways: dict[str, dict]) -> dict[str, np.ndarray]:
        results = {title: bmsseg.segment(image, **options) for title, options in ways.items()}
        return {"image": image} | {
            f"{title}: F1 {bmsseg.score(found, truth)['f1']:.2f}": found.overlay()
            for title, found in results.items()
        }

    farms = [drawn.fields(330, seed) for seed in range(5)]
    cells = [drawn.rings_among_spots(330, seed) for seed in range(4)]
    with tempfile.TemporaryDirectory() as folder:
        tuned, trained = bmsseg.tune(*zip(*farms[1:], strict=True)), {"model": f"{folder}/a.npz"}
        bmsseg.train(*zip(*cells[1:], strict=True), trained["model"], minutes=0.7)
        rows = [
            row(*farms[0], {"defaults": {}, "after tune": tuned}),
            row(*cells[0], {"--model nuclei": {"model": "nuclei"}, "trained on rings": trained}),
        ]
    _sheet("learning.jpg", rows, 330)


def explore_page() -> None:
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        _run(f"explore images/coffee.png --regions 20 -o {folder}/page.html")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 760})
        page.goto(f"file://{folder}/page.html")
        page.wait_for_selector("body[aria-busy=false]")
        page.mouse.click(400, 340)
        page.mouse.move(190, 440)
        page.wait_for_selector("#tip")
        page.screenshot(path=PROJECT / "docs" / "pictures" / "explore.jpg", quality=85)


def plate() -> None:
    """The report of the sample plate."""
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        how = "--model nuclei --bands DAPI --grow-bands GFP --save report"
        _run(f"batch images/plate {how} -o {folder}")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 900, "height": 600})
        page.goto(f"file://{folder}/report.html")
        page.screenshot(
            path=PROJECT / "docs" / "pictures" / "report.jpg", quality=80, full_page=True
        )


def polygons() -> None:
    """The sample scene's polygons, without and with smoothing, over a corner of it."""
    import pyogrio
    import shapely

    scene = bmsseg.read_image(PROJECT / "images" / "scene" / "B4.tif")
    size, _, west, _, _, north = scene.transform
    grey = (255 * (scene.pixels / np.quantile(scene.pixels, 0.99)).clip(0, 1)).astype(np.uint8)
    panels, zoom = {}, 8
    for title, flag in {"Along the pixels": "", "--smooth-outlines": "--smooth-outlines"}.items():
        with tempfile.TemporaryDirectory() as folder:
            bands = "images/scene/B4.tif images/scene/B3.tif --stack bands"
            how = f"--mask images/scene/aoi.geojson --min-size 1ha --save polygons {flag}"
            _run(f"segment {bands} {how} -o {folder}")
            shapes = shapely.from_wkb(pyogrio.raw.read(f"{folder}/B4.polygons.gpkg")[2])
        panel = Image.fromarray(grey[:130, :150].repeat(zoom, 0).repeat(zoom, 1)).convert("RGB")
        for ring in shapely.get_rings(shapes):
            points = (shapely.get_coordinates(ring) - (west, north)) * (zoom / size, -zoom / size)
            ImageDraw.Draw(panel).line(points.ravel().tolist(), "yellow", 3)
        panels[title] = np.array(panel)
    _sheet("polygons.jpg", [panels], 480)


def stack_and_film() -> None:
    for name, flags in ("stack", ""), ("film", "--track"):
        with tempfile.TemporaryDirectory() as folder:
            _run(f"segment images/{name}.tif --model nuclei {flags} -o {folder}")
            with Image.open(f"{folder}/{name}.overlay.png") as sheet:
                sheet.thumbnail((1200, 1200), Image.Resampling.LANCZOS)
                sheet.save(PROJECT / "docs" / "pictures" / f"{name}.jpg", quality=80, subsampling=0)


def video() -> None:
    from benchmarks.video import frames_of

    with tempfile.TemporaryDirectory() as folder:
        _run(f"segment images/clip.mp4 --colors 12 -o {folder}")
        paths = {"Frame": PROJECT / "images" / "clip.mp4", "Cartoon": Path(folder, "clip.mean.mp4")}
        frames = {name: list(frames_of(path)) for name, path in paths.items()}
    _sheet(
        "video.jpg", [{f"{n} {t}": own[t] for t in (30, 33, 36)} for n, own in frames.items()], 320
    )


def main() -> None:
    main_command()
    readme()
    gallery()
    adaptive()
    cleaning()
    smoothing()
    poster()
    svg()
    cutout()
    large()
    nuclei()
    cells()
    stack_and_film()
    learning()
    explore_page()
    plate()
    polygons()
    video()


if __name__ == "__main__":
    main()

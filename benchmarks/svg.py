"""`--save svg` on BSDS500 val: its size, and Chromium's drawing of it against the mean image."""

import shutil
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from playwright.sync_api import Browser, sync_playwright
from skimage.metrics import peak_signal_noise_ratio

import bmsseg
from benchmarks import bsds


def drawn(browser: Browser, svg: Path, shape: tuple[int, ...]) -> np.ndarray:
    """As RGBA, on a transparent page."""
    page = browser.new_page(viewport={"width": shape[1], "height": shape[0]})
    page.goto(svg.resolve().as_uri())
    screenshot = page.screenshot(omit_background=True)
    page.close()
    return np.array(Image.open(BytesIO(screenshot)).convert("RGBA"))


def main() -> None:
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
    main()

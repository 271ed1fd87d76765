"""WebP, BMP and GIF, which hold nothing that Pillow would lose."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock

import numpy as np
from PIL import Image, WebPImagePlugin  # noqa: F401 (or Pillow loads every plugin to find it)

from bmsseg.image.place import exif_orientation
from bmsseg.io.formats.display import displayed
from bmsseg.io.messages import notice_animation
from bmsseg.io.read_options import ReadOptions, check_pixels, over_limit
from bmsseg.io.stored import Stored

_settings_lock = Lock()  # Pillow's limit and Python's warning filters belong to the process


def open_file(path: Path, options: ReadOptions) -> Stored:
    """Read the first frame of a WebP, BMP or GIF file."""
    with opened(path, ["BMP", "GIF", "WEBP"], options.max_pixels) as image:
        grey = image.mode in ("1", "L")
        mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
        samples = np.array(image.convert(mode))
        if options.as_stored and image.mode == "P":
            samples = np.dstack([np.array(image), samples[..., 3:]])
        info = dict(image.info)
        animated = getattr(image, "is_animated", False)
    if animated:
        notice_animation()
    orientation = exif_orientation(info.get("exif"))
    return displayed(samples, options, profile=info.get("icc_profile"), orientation=orientation)


@contextmanager
def opened(path: Path, formats: list[str], max_pixels: int | None) -> Iterator[Image.Image]:
    """Open an image under our pixel limit instead of Pillow's, which is lower."""
    with _settings_lock, warnings.catch_warnings(action="ignore"):
        their_limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, max_pixels
        try:
            with Image.open(path, formats=formats) as image:
                check_pixels((image.height, image.width), max_pixels)
                yield image
        except Image.DecompressionBombError as error:
            raise over_limit("it is", max_pixels) from error
        finally:
            Image.MAX_IMAGE_PIXELS = their_limit

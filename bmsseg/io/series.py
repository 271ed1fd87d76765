"""`--series all`: the scenes, positions or variables of a file, each as an image of its own."""

from contextlib import suppress
from dataclasses import replace

from bmsseg.io.finding import Found
from bmsseg.io.opening import open_image
from bmsseg.io.read_options import ALL, ReadOptions
from bmsseg.io.stored import SeveralSeriesError


def each_series(image: Found, options: ReadOptions) -> list[Found]:
    """The image itself, if it has one series or cannot be opened."""
    if image.series is not None:
        return [image]
    with suppress(OSError, ImportError):
        try:
            open_image(image.path, replace(options, series=ALL, stack=None), quiet=True)
        except ValueError as error:
            if isinstance(cause := error.__cause__, SeveralSeriesError) and cause.names:
                return [
                    image._replace(name=_called(image.name, number, name), series=number)
                    for number, name in enumerate(cause.names)
                ]
    return [image]


def _called(file: str, number: int, name: str) -> str:
    return f"{file} [{number}{': ' * bool(name)}{name.replace('/', ' ')}]"

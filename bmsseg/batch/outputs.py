"""Each kind of output: its file's name, and how it is written."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmsseg.batch.recipe import Recipe
from bmsseg.convergence import Trace
from bmsseg.errors import warn
from bmsseg.io.atomic import atomic_outputs, check_not_an_input
from bmsseg.io.image import image_suffix, write_image
from bmsseg.io.messages import named_os_error
from bmsseg.io.polygons import check_polygons, write_polygons
from bmsseg.io.table import write_csv
from bmsseg.io.tiff.write import write_labels
from bmsseg.picture import Picture
from bmsseg.pipeline.segmentation import Segmentation
from bmsseg.threads import in_threads

_WORTH_THREADS = 500_000  # pixels; fewer are encoded in the time it takes to start a pool


class _Output(NamedTuple):
    kind: str
    ending: str
    write: Callable[[Path], None]


def check_outputs(picture: Picture, recipe: Recipe) -> None:
    """Refuse, before the work, an output that cannot be made."""
    if "polygons" in recipe.save:
        check_polygons(3 if picture.pixels.ndim == 3 + (picture.channel_axis is not None) else 2)


def write_outputs(
    result: Segmentation, picture: Picture, source: Path, prefix: Path, recipe: Recipe
) -> dict[str, Path]:
    """Write the recipe's outputs side by side, and return their paths by kind."""
    picture = with_spacing(picture, recipe)
    outputs = [_output(kind, result, picture) for kind in recipe.save]
    if result.convergence.trace:
        outputs += _trace_outputs(result.convergence.trace)
    finals = {output.kind: Path(f"{prefix}.{output.ending}") for output in outputs}
    for final in finals.values():
        check_not_an_input(final, [source, *recipe.protected])

    def write(output: _Output) -> None:
        try:
            output.write(temporaries[output.kind])
        except OSError as error:
            raise named_os_error(error, "write", finals[output.kind]) from error

    threads = recipe.options.workers if result.labels.size >= _WORTH_THREADS else 1
    with atomic_outputs() as stage:
        temporaries = {kind: stage(final) for kind, final in finals.items()}
        list(in_threads(write, outputs[::-1], threads))  # the slowest come last in the list
    return finals


def with_spacing(picture: Picture, recipe: Recipe) -> Picture:
    """The metadata that outputs get: a spacing that was given replaces the file's."""
    if recipe.options.spacing and not picture.geotags:
        return replace(picture, spacing=tuple(recipe.options.spacing), unit=None)
    return picture


def _output(kind: str, result: Segmentation, source: Picture) -> _Output:
    labels = result.labels
    if kind == "labels":
        write = partial(write_labels, labels=labels, settings=result.settings, source=source)
        return _Output(kind, "labels.tif", write)
    if kind == "table":
        return _Output(kind, "table.csv", partial(write_csv, columns=result.table()))
    if kind == "polygons":
        write = partial(write_polygons, labels=labels, columns=result.table(), source=source)
        return _Output(kind, "polygons.gpkg", write)
    pixels, axis = _image(kind, result)
    suffix = image_suffix(pixels.shape, pixels.dtype, channel_axis=axis, source=source)
    write = partial(write_image, pixels=pixels, channel_axis=axis, mask=labels > 0, source=source)
    return _Output(kind, kind + suffix, write)


def _image(kind: str, result: Segmentation) -> tuple[np.ndarray, int | None]:
    """The pixels, and their channel axis."""
    if kind == "overlay":
        return result.overlay(), -1
    if kind == "contours":  # as floats, few viewers would show them
        return np.rint(result.contours() * 65535).astype(np.uint16), None
    return result.mean_image() if kind == "mean" else result.filtered(), result._layout.channel_axis


def _trace_outputs(trace: Trace) -> Iterator[_Output]:
    from bmsseg.render.trace_plot import check_plotting, plot_trace

    yield _Output("trace", "trace.csv", partial(write_csv, columns=trace.table()))
    try:
        check_plotting()
    except ImportError as error:
        warn(f"the trace is written without its plot: {error}")
    else:
        yield _Output("trace_plot", "trace.png", partial(plot_trace, trace))

"""Find how large an image's objects are, by showing the network smaller copies of it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.boxes import Box
from bmsseg.blocks.grid import even_grid, one_block, survey_grid
from bmsseg.blocks.labels import FrameLabels
from bmsseg.objects.candidates import Verdict, candidates_in, choose_objects
from bmsseg.objects.cleaning import View
from bmsseg.objects.exposure import network_input
from bmsseg.objects.model import Model
from bmsseg.objects.votes import cast_votes, network_output

_WINDOW, _MOST_WINDOWS = 2048, 4  # the side of a part that is looked at, and how many are
_LEAST_ZOOM, _LEAST_SIDE = 1 / 32, 24  # of the smallest copy
_AS_GOOD = 0.7  # of the largest sure area
_SMALLEST = 6  # pixels across; smaller objects are enlarged


class Sighting(NamedTuple):
    """What the network found in one copy, in that copy's pixels."""

    sure_area: float  # each object's, times how much likelier it is true than false
    diameter: float | None


def zoom_for(model: Model, diameter: float) -> float:
    if model.zoom is not None:
        return model.diameter / diameter
    return (
        2.0 if diameter < _SMALLEST else 2.0 ** -max(round(math.log2(diameter / model.diameter)), 0)
    )


def objects_in(view: View, model: Model, workers: int | None = 1) -> tuple[FrameLabels, Verdict]:
    """At the view's own size, and in one piece."""
    shape = (1, *view.values.shape[:2])
    output, grid = network_output(model, network_input(view), workers), one_block(shape)
    found = candidates_in(cast_votes(output, shape[1:], view.mask, 1), 1, grid.blocks()[0], shape)
    tables, verdict = choose_objects([found.summary], grid, model.judge, 1, 4)
    return FrameLabels.of(grid, [found.nodes], tables), verdict


def busiest_windows(shape: Sequence[int], details: Sequence[float]) -> list[tuple[int, Box]]:
    """Where to look, as frames and boxes. `details` are those of each frame's survey blocks."""
    surveyed, grid = survey_grid(shape), even_grid(shape, (1, _WINDOW, _WINDOW), (0, 0, 0))
    by_frame = np.reshape(details, (-1, surveyed.n_blocks))
    boxes = [block.core for block in grid.blocks()]
    sums = np.transpose([by_frame[:, surveyed.blocks_under(box)].sum(1) for box in boxes])
    # Frames that follow each other look alike, so each third of a series gives its busiest.
    parts = np.array_split(np.arange(len(sums)), min(len(sums), 3))
    frames = [int(part[sums[part].sum(1).argmax()]) for part in parts]
    order = np.argsort(-sums[frames], axis=None, stable=True)[:_MOST_WINDOWS]
    return [(frames[at // len(boxes)], boxes[at % len(boxes)]) for at in order.tolist()]


def find_zoom(views: Sequence[View], model: Model, workers: int | None) -> float:
    """From parts of an image, at full size. Where nothing convinces, that size stays.

    The network tells an object's size even from a copy in which it is five pixels across. So the
    smallest copies, which cost little, are enough to show that the objects are small.
    """
    copies = {0.5: [view.zoomed(0.5) for view in views]}
    while (zoom := min(copies)) > _LEAST_ZOOM and _side(copies[zoom]) >= 2 * _LEAST_SIDE:
        copies[zoom / 2] = [view.zoomed(0.5) for view in copies[zoom]]
    seen = {zoom: _sighting(copies[zoom], model, workers) for zoom in copies if zoom < 0.5}
    if not seen or _best_zoom(seen, model) in (0.25, 0.5):
        seen[0.5] = _sighting(copies[0.5], model, workers)
    return _best_zoom(seen, model)


def _side(views: Sequence[View]) -> int:
    return max(min(view.values.shape[:2]) for view in views)


def _sighting(views: Sequence[View], model: Model, workers: int | None) -> Sighting:
    verdicts = [objects_in(view, model, workers)[1] for view in views]
    sure = sum((each.traits.areas * (2 * each.chances - 1).clip(0)).sum() for each in verdicts)
    return Sighting(float(sure), _median_diameter(verdicts))


def _best_zoom(seen: Mapping[float, Sighting], model: Model) -> float:
    """Of the copies that convince, the largest judges: it shows the small objects too."""
    areas = {zoom: sighting.sure_area / zoom**2 for zoom, sighting in seen.items()}
    zoom = max(zoom for zoom, area in areas.items() if area >= _AS_GOOD * max(areas.values()))
    diameter = seen[zoom].diameter
    return min(zoom_for(model, diameter / zoom), 1.0) if diameter and areas[zoom] else 1.0


def _median_diameter(verdicts: Sequence[Verdict]) -> float | None:
    areas = np.concatenate([verdict.traits.areas[verdict.kept] for verdict in verdicts])
    return 2 * math.sqrt(np.median(areas) / math.pi) if len(areas) else None


def diameter_taken(verdicts: Sequence[Verdict], model: Model, zoom: float) -> float | None:
    """The objects' median, but within what gives this zoom again. None if there are no objects."""
    if (seen := _median_diameter(verdicts)) is None:
        return None
    diameter = max(round(seen / zoom), 1)
    while (other := zoom_for(model, diameter)) != zoom:
        diameter += 1 if other > zoom else -1
    return float(diameter)

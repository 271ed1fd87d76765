"""Find how large an image's objects are, by showing the network smaller copies of it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bmsseg.base.geometry import Box, equivalent_diameter
from bmsseg.labels.blocks import FrameLabels
from bmsseg.labels.grid import even_grid, one_block, survey_grid
from bmsseg.objects.candidates import Classification, candidates_in, choose_objects
from bmsseg.objects.cleaning import View, view_of
from bmsseg.objects.exposure import exposure_of, network_input
from bmsseg.objects.model import Model
from bmsseg.objects.votes import Scale, cast_votes, network_output

_WINDOW, _MOST_WINDOWS = 2048, 4  # the side of a part that is looked at, and how many are
_WINDOW_OF_A_VOLUME = 16, 768, 768
_IN_FOCUS = 0.5  # of the busiest plane's spread
_DARK_GROUND = 0.35  # a lower height leaves no doubt
_LARGE = 2**22  # pixels
_LEAST_ZOOM, _LEAST_SIDE = 1 / 32, 24  # of the smallest copy
_AS_GOOD, _CONFIRMS, _HINTS = 0.45, 0.25, 0.05  # shares of another copy's support
_GLIMPSE, _FAR_BETTER = (1, 192, 192), 2  # a part that is tried at full size; a factor on support
_EXPLAINED = 0.4  # where more of the candidates' area is kept, smaller copies are not needed
_SAME_SIZE, _GRAIN = 1.6, 25  # factors on a diameter
_TOO_LONG = 45  # a diameter at which a slender object would outreach the network at full size
_SMALLEST = 6  # pixels across; smaller objects are enlarged


class _Trial(NamedTuple):
    """What the network found in one copy, in the image's pixels."""

    # Each object's width, times how much likelier it is true than false. By area, a piece of
    # tissue would outweigh its nuclei; by number, the spots in a nucleus would outweigh it.
    support: float
    diameter: float
    explained: float  # the share of what looks like objects that was kept

    def confirms(self, other: "_Trial") -> bool:
        alike = other.diameter / _SAME_SIZE < self.diameter < other.diameter * _SAME_SIZE
        return alike and self.support >= _CONFIRMS * other.support

    def has_as_grain(self, other: "_Trial") -> bool:
        several = self.support > 2 * self.diameter  # a single one may be the field's uneven light
        far_larger = self.diameter > _GRAIN * other.diameter
        return several and far_larger and other.support < _FAR_BETTER * self.support


def zoom_for(model: Model, diameter: float) -> float:
    if model.zoom is not None:
        return model.diameter / diameter
    if diameter < _SMALLEST:
        return 2.0
    return 2.0 ** -max(round(math.log2(diameter / model.diameter)), 0)


def objects_in(
    view: View, model: Model, workers: int | None = 1
) -> tuple[FrameLabels, Classification]:
    """At the view's own size, and in one piece."""
    shape = (1, *view.values.shape[:2])
    output, grid = network_output(model, network_input(view), workers), one_block(shape)
    votes = cast_votes(model, output, view.mask, 1)
    found = candidates_in(votes, model.bandwidth, Scale(1), grid.blocks()[0], shape)
    tables, classification = choose_objects(
        [found.summary], grid, model.same_centre, model.classifier, Scale(1), 4
    )
    return FrameLabels.of(grid, [found.nodes], tables), classification


def busiest_windows(shape: Sequence[int], details: Sequence[float]) -> list[tuple[int, Box]]:
    """Where to look, as frames and boxes. `details` are those of each frame's survey blocks."""
    sides = (1, _WINDOW, _WINDOW) if shape[0] == 1 else _WINDOW_OF_A_VOLUME
    surveyed, grid = survey_grid(shape), even_grid(shape, sides, (0, 0, 0))
    by_frame = np.reshape(details, (-1, surveyed.n_blocks))
    boxes = [block.core for block in grid.blocks()]
    sums = np.transpose([by_frame[:, surveyed.blocks_under(box)].sum(1) for box in boxes])
    # Frames that follow each other look alike, so each third of a series gives its busiest.
    parts = np.array_split(np.arange(len(sums)), min(len(sums), 3))
    frames = [int(part[sums[part].sum(1).argmax()]) for part in parts]
    order = np.argsort(-sums[frames], axis=None, stable=True)[:_MOST_WINDOWS]
    return [(frames[at // len(boxes)], boxes[at % len(boxes)]) for at in order.tolist()]


def busiest_plane(volume: np.ndarray, mask: np.ndarray | None) -> tuple[float, View]:
    """Of a window, with the spread of its values."""
    spreads, z = [0.0], 0
    if len(volume) > 1:
        used = np.ones(volume.shape[:3], bool) if mask is None else mask
        pairs = zip(volume[:, ::2, ::2], used[:, ::2, ::2], strict=True)
        spreads = [_spread(plane[where]) for plane, where in pairs]
        z = int(np.argmax(spreads))
    return spreads[z], view_of(volume[z], None if mask is None else mask[z])


def _spread(values: np.ndarray) -> float:
    """Not the standard deviation, which a few hot pixels would set."""
    return float(np.abs(values - values.mean(0, float)).mean()) if len(values) else 0.0


def in_focus(planes: Sequence[tuple[float, View]]) -> list[View]:
    """The haze above and below a specimen would look like large objects."""
    most = max(spread for spread, _ in planes)
    return [view for spread, view in planes if not spread < _IN_FOCUS * most]


def zoom_and_glow(
    views: Sequence[View], model: Model, given: float | None, workers: int | None
) -> tuple[float, bool]:
    """For a volume: the zoom, unless it is given, and whether its objects are bright.

    In a crowd, the gaps between them look like dark objects, so both ways are tried.
    """
    sure = all(exposure_of(view).height < _DARK_GROUND for view in views)
    tried = {}
    for glows in True, False:
        copies = [view._replace(glows=glows) for view in views]
        zoom = given or find_zoom(copies, model, workers)
        if sure:
            return zoom, glows
        tried[zoom, glows] = _trial([v.zoomed(zoom) for v in copies], zoom, model, 1).support
    return max(tried, key=tried.__getitem__)


def find_zoom(views: Sequence[View], model: Model, workers: int | None) -> float:
    """From parts of an image, at full size. Where nothing convinces, that size stays.

    The network tells an object's size even from a copy in which it is five pixels across. So the
    smallest copies, which cost little, are enough to show that the objects are small.
    """
    copies = {0.5: [view.zoomed(0.5) for view in views]}
    while (zoom := min(copies)) > _LEAST_ZOOM and _side(copies[zoom]) >= 2 * _LEAST_SIDE:
        copies[zoom / 2] = [view.zoomed(0.5) for view in copies[zoom]]
    seen: dict[float, _Trial] = {}
    for zoom in list(copies)[1:]:
        seen[zoom] = _trial(copies[zoom], zoom, model, workers)
        if zoom == 0.25 and seen[zoom].explained > _EXPLAINED and _best_zoom(seen, model) == 1:
            break  # small objects are all that there is
    if (likely := _best_zoom(seen, model)) == 1 and seen:
        return 1.0
    # In a large image, small objects would be so many that the quarter size shows them.
    if likely > 1 / 8 or sum(view.values[..., 0].size for view in views) < _LARGE:
        seen[0.5] = _trial(copies[0.5], 0.5, model, workers)
    # A real object shows in more than one copy.
    seen = {
        zoom: trial
        for zoom, trial in seen.items()
        if any(seen[z].confirms(trial) for z in (2 * zoom, zoom / 2) if z in seen) or zoom == 0.5
    }
    # A few specks at half the size may be the grain of far larger objects.
    if (half := seen.get(0.5)) and any(other.has_as_grain(half) for other in seen.values()):
        del seen[0.5]
    # Small objects at half the size may be the few that show of a crowd, which looks like one.
    if (half := seen.get(0.5)) and half.diameter and _best_zoom(seen, model) < 0.5:
        most = max(trial.support for trial in seen.values())
        if half.support > _HINTS * most and zoom_for(model, half.diameter) >= 1:
            seen[1.0] = _trial(views, 1.0, model, workers)
    zoom = _best_zoom(seen, model)
    return 1.0 if zoom == 0.5 and _needs_full_size(views[0], model, workers) else zoom


def _needs_full_size(view: View, model: Model, workers: int | None) -> bool:
    """At half the size, thin or faint objects may run together into clumps that convince."""
    boxes = [
        b.core[1:] for b in even_grid((1, *view.values.shape[:2]), _GLIMPSE, (0,) * 3).blocks()
    ]
    part = view.part(max(boxes, key=lambda box: _spread(view.values[box][::4, ::4].ravel())))
    full, half = (_trial([part.zoomed(zoom)], zoom, model, workers) for zoom in (1.0, 0.5))
    return full.support > _FAR_BETTER * half.support and zoom_for(model, full.diameter) >= 1


def _side(views: Sequence[View]) -> int:
    return max(min(view.values.shape[:2]) for view in views)


def _trial(views: Sequence[View], zoom: float, model: Model, workers: int | None) -> _Trial:
    found = [objects_in(view, model, workers)[1] for view in views]
    support = kept = inside = 0.0
    for properties, probabilities, chosen, *_ in found:
        support += (np.sqrt(properties.areas) * (2 * probabilities - 1).clip(0)).sum()
        kept, inside = kept + properties.areas[chosen].sum(), inside + properties.areas.sum()
    # Slender objects count as smaller, since a small copy would blur them together.
    if 0 < (diameter := _median_diameter(found) or 0) < _TOO_LONG * zoom:
        diameter = _median_diameter(found, by_width=True) or 0
    return _Trial(float(support) / zoom, diameter / zoom, kept / max(inside, 1))


def _best_zoom(seen: Mapping[float, _Trial], model: Model) -> float:
    """Of the copies that convince, the largest decides: it shows the small objects too."""
    least = _AS_GOOD * max((trial.support for trial in seen.values()), default=0)
    good = {z: s.diameter for z, s in seen.items() if s.support >= least > 0 and s.diameter}
    if not good:
        return 1.0
    zoom = min(zoom_for(model, good[max(good)]), 1.0)
    # A copy in which they are too large breaks some up, and so makes them out smaller.
    return min(zoom_for(model, good[zoom]), zoom) if zoom < max(good) and zoom in good else zoom


def _median_diameter(found: Sequence[Classification], by_width: bool = False) -> float | None:
    areas = np.concatenate(
        [(of.areas * of.compactness**by_width)[kept] for of, _, kept, *_ in found]
    )
    return float(equivalent_diameter(np.median(areas), 2)) if len(areas) else None


def diameter_taken(found: Sequence[Classification], model: Model, zoom: float) -> float | None:
    """The objects' median, but within what gives this zoom again. None if there are no objects."""
    if (seen := _median_diameter(found)) is None:
        return None
    diameter = max(round(seen / zoom), 1)
    while (other := zoom_for(model, diameter)) != zoom:
        diameter += 1 if other > zoom else -1
    return float(diameter)

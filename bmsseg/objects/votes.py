"""Each pixel of an object votes for its centre, and blurring mean shift clusters the votes.

In a volume, the network sees sections from above and from two sides. Each tells two of the three
coordinates of an object's centre.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bmsseg.base.threads import in_threads
from bmsseg.compiled.jit import compiled
from bmsseg.meanshift.convergence import FIXED_POINT, Convergence
from bmsseg.meanshift.grid import lay_grid
from bmsseg.meanshift.iterate import Modes, Watch, blur, fast_schedule
from bmsseg.meanshift.kernels import KERNELS
from bmsseg.meanshift.step import Cloud
from bmsseg.networks.convolution import add_enlarged, convolving
from bmsseg.networks.layers import padded
from bmsseg.networks.resizing import resized, resized_volume
from bmsseg.objects import unet
from bmsseg.objects.exposure import evenly_within
from bmsseg.objects.model import Model
from bmsseg.objects.unet import INSIDE, LOG_RADIUS, OFFSET, STRIDE, USUAL_RADIUS

_LOG_RADII = -1.6, 2.5  # 2 to 120 pixels
_LONGEST_OFFSET = 6  # radii
_DOWN, _RIGHT = OFFSET.start, OFFSET.start + 1
# A vote keeps a share of its first aim, so that the votes of a doubtful object still scatter.
_HOPS, _OWN_VOTE = 2, 0.45
_COMPACT, _MOST_SLENDER = 0.8, 6  # a vote's length in radii, and a factor on its bandwidth
_MOST_CELLS = 2**25  # for a table of them all; votes that spread wider are sorted

# Lengths are in the network's pixels. A section is the mean of a slab, which also lessens noise.
_SECTIONS_A_RADIUS, _STEPS = 1.5, (2, 6)  # the second bounds the step that the first gives
_MARGIN = 8  # around what shows from above; the side views leave out the rest
_MAY_BE_INSIDE, _OUTSIDE = -2, -8  # log odds
# Log odds are added to the views' mean, or one that grazes an object would trim it for all three.
# In haze, all three make it out too large.
_HAZES, _BIASES = (0.3, 0.55), (0.85, -0.1)
_PLANES_APART = 256  # beyond any bandwidth: without side views, each plane has its own clusters


class Scale(NamedTuple):
    """How the network sees an image."""

    zoom: float  # by which it is enlarged
    sides: tuple[float, ...] = (1, 1)  # of a pixel along each axis; the least within a plane is 1
    side_views: bool = False  # or a volume's objects are joined from those of its planes

    def seen(self, shape: Sequence[int]) -> list[int]:
        """A volume's shape for the network, which makes its voxels cubes."""
        pairs = zip(shape, self.sides, strict=True)
        return [max(round(length * side * self.zoom), 1) for length, side in pairs]


class Votes(NamedTuple):
    """Of the pixels that lie inside an object. Lengths are in the image's pixels."""

    voters: np.ndarray  # their flat indices
    centres: np.ndarray  # along each axis
    radii: np.ndarray
    confidence: np.ndarray  # from 0.5 to 1
    scales: np.ndarray  # what the bandwidth counts in: the radius, or less in a slender object


def network_output(model: Model, image: np.ndarray, workers: int | None) -> np.ndarray:
    """What each pixel of the network's input says."""
    (rows, columns, channels), image = image.shape, padded(image, STRIDE, "constant")
    model = model.for_bands(channels - 1)
    cells = unet.forward(image, convolving(model.layers, model.weights, workers), add_enlarged)
    output = cells.reshape(*cells.shape[:2], 2, -1).swapaxes(1, 2).reshape(*image.shape[:2], -1)
    if model.follows:
        _follow(output, rows, columns, _HOPS, _OWN_VOTE, np.empty((rows, columns, 3), np.float32))
    return output[:rows, :columns]


@compiled
def _follow(
    output: np.ndarray, rows: int, columns: int, hops: int, own: float, places: np.ndarray
) -> None:
    """A far centre is hard to tell, so a vote goes on by that of the pixel where it lands."""
    for y in range(rows):
        for x in range(columns):
            if output[y, x, INSIDE] > _MAY_BE_INSIDE:
                log_radius = min(max(output[y, x, LOG_RADIUS], _LOG_RADII[0]), _LOG_RADII[1])
                places[y, x, 2] = radius = math.exp(log_radius) * USUAL_RADIUS
                places[y, x, 0] = y + radius * output[y, x, _DOWN]
                places[y, x, 1] = x + radius * output[y, x, _RIGHT]
    for y in range(rows):
        for x in range(columns):
            if output[y, x, INSIDE] > _MAY_BE_INSIDE:
                down, right = places[y, x, 0], places[y, x, 1]
                for _ in range(hops):
                    if not (0 <= down <= rows - 1 and 0 <= right <= columns - 1):
                        break
                    row, column = int(down + 0.5), int(right + 0.5)
                    if not output[row, column, INSIDE] > 0:
                        break
                    down, right = places[row, column, 0], places[row, column, 1]
                output[y, x, _DOWN] += (1 - own) * (down - places[y, x, 0]) / places[y, x, 2]
                output[y, x, _RIGHT] += (1 - own) * (right - places[y, x, 1]) / places[y, x, 2]


def cast_votes(
    model: Model,
    output: np.ndarray,
    mask: np.ndarray | None,
    zoom: float,
    sides: Sequence[float] = (1, 1),
) -> Votes:
    """`output` is at the size of the image, which the network saw enlarged by `zoom`."""
    inside = output[..., INSIDE] > 0
    voters = np.flatnonzero(inside if mask is None else inside & mask)
    said = output.reshape(-1, output.shape[-1]).take(voters, 0)
    centres, radii = offsets_of(said, zoom)
    scales = radii
    if model.follows:  # most pixels of a slender object lie far from its centre
        lengths = np.square(said[:, _DOWN]) + np.square(said[:, _RIGHT])
        scales = radii / (lengths / _COMPACT**2).clip(1, _MOST_SLENDER)
    for axis, places in enumerate(np.divmod(voters, inside.shape[1])):
        centres[:, axis] += places * sides[axis]
    return Votes(voters, centres, radii, sigmoid(said[:, INSIDE]), scales)


def offsets_of(said: np.ndarray, zoom: float) -> tuple[np.ndarray, np.ndarray]:
    """From rows of the network's output: the way to each pixel's centre, and the radius."""
    np.nan_to_num(said, copy=False)
    radii = np.exp(said[:, LOG_RADIUS].clip(*_LOG_RADII)) * (USUAL_RADIUS / zoom)
    return said[:, OFFSET].clip(-_LONGEST_OFFSET, _LONGEST_OFFSET) * radii[:, None], radii


def sigmoid(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-log_odds))


def cluster_votes(votes: Votes, bandwidth: float, cell: float) -> Modes:
    """A vote's confidence is its weight, and `bandwidth` counts in its own scale.

    Votes that fall into one square or cube of side `cell` start as one point.
    """
    if not len(votes.voters):
        nothing = Convergence(steps=0, reason=FIXED_POINT, settled=1.0)
        return Modes(votes.voters, votes.centres, None, nothing)
    points = _points_of(votes.centres, cell)
    weights = np.bincount(points, votes.confidence)
    *places, scales = (
        (np.bincount(points, values * votes.confidence) / weights).astype(np.float32)
        for values in (*votes.centres.T, votes.scales)
    )
    cloud = Cloud(np.stack(places, 1), weights.astype(np.float32), bandwidth * scales)
    low, high = np.array([(along.min(), along.max()) for along in places]).T
    grid = lay_grid(low, high, range(len(places)), cloud.largest_scale)
    modes = blur(cloud, grid, fast_schedule(KERNELS["epanechnikov"], None), Watch())
    return modes._replace(labels=modes.labels.take(points))


def _points_of(centres: np.ndarray, cell: float) -> np.ndarray:
    """The occupied cells are numbered in raster order."""
    cells, *others = (((along - along.min()) / cell).astype(np.intp) for along in centres.T)
    for steps in others:
        cells = cells * (steps.max() + 1) + steps
    if cells.max() > _MOST_CELLS:
        return np.unique(cells, return_inverse=True)[1]
    taken = np.zeros(cells.max() + 1, np.bool_)
    taken[cells] = True
    places, numbers = np.flatnonzero(taken), np.empty(len(taken), np.int32)
    numbers[places] = np.arange(len(places))
    return numbers.take(cells).astype(np.intp)


def votes_of_volume(
    model: Model,
    image: np.ndarray,
    shape: Sequence[int],
    mask: np.ndarray | None,
    scale: Scale,
    haze: float,
    workers: int,
) -> Votes:
    """`image` is the network's input for each plane of a window of this `shape`."""
    seen = scale.seen(shape)
    step = _step_between_sections(model, image) if scale.side_views else 0
    count = min(math.ceil(seen[0] / step), shape[0]) if step else shape[0]
    sections = list(resized_volume(image, (count, *seen[1:])))
    views = [np.stack(list(in_threads(lambda s: network_output(model, s, 1), sections, workers)))]
    if scale.side_views:
        likely = views[0][..., INSIDE] > _MAY_BE_INSIDE
        views += [_side_view(model, image, likely, axis, seen[0], step, workers) for axis in (1, 2)]
        views[0] = resized_volume(views[0], (shape[0], *seen[1:]))

    apart = scale.sides[0] if scale.side_views else _PLANES_APART / scale.zoom
    bias = float(np.interp(haze, _HAZES, _BIASES))
    vote = partial(_agreed, bias) if scale.side_views else partial(_from_above, model)

    def of_plane(z: int) -> Votes:
        outputs = [resized(view[z], tuple(shape[1:])) for view in views]
        votes = vote(outputs, None if mask is None else mask[z], scale)
        votes.centres[:, 0] += z * apart
        return votes._replace(voters=votes.voters + z * shape[1] * shape[2])

    planes = in_threads(of_plane, range(shape[0]), workers)
    return Votes(*map(np.concatenate, zip(*planes, strict=True)))


def _step_between_sections(model: Model, image: np.ndarray) -> float:
    """Small objects need more sections. The plane that shows the most tells their size."""
    fullest = np.abs(image[:, ::2, ::2, :-1]).sum((1, 2, 3)).argmax()
    output = network_output(model, image[fullest], 1)
    _, radii = offsets_of(output[output[..., INSIDE] > 0], 1)
    return float(np.clip(np.median(radii) / _SECTIONS_A_RADIUS if len(radii) else 0, *_STEPS))


def _side_view(
    model: Model,
    image: np.ndarray,
    likely: np.ndarray,
    axis: int,
    depth: int,
    step: float,
    workers: int,
) -> np.ndarray:
    """The output for sections across an axis, for each plane of `image`.

    `likely` is where objects show from above, and the network sees the planes as `depth` rows.
    """
    shape = [len(image), *likely.shape[1:]]
    shape[axis] = count = math.ceil(likely.shape[axis] / step)
    sections, likely = (np.moveaxis(v, axis, 0) for v in (resized_volume(image, shape), likely))
    view = np.zeros((*shape, 4), np.float32)

    def look(k: int) -> None:
        slab = likely[max(k - 1, 0) * len(likely) // count : (k + 2) * len(likely) // count + 1]
        shown, size = np.asarray(slab.any(0)), (depth, sections.shape[2])
        output = np.zeros((*size, 4), np.float32)
        output[..., INSIDE] = _OUTSIDE
        if shown.any():
            box = tuple(map(_around, np.nonzero(shown), shown.shape, size))
            output[box] = network_output(model, resized(sections[k], size)[box], 1)
        # One row stands for each plane. A mean of rows would blend objects that lie stacked.
        np.moveaxis(view, axis, 0)[k] = output[evenly_within(depth, len(image))]

    list(in_threads(look, range(count), workers))
    return view


def _around(places: np.ndarray, old_length: int, length: int) -> slice:
    """The places with a margin, on a line of another length. It fills the network's strides."""
    start = max(places.min() * length // old_length - _MARGIN, 0)
    needed = min(math.ceil((places.max() + 1) * length / old_length) + _MARGIN, length) - start
    spare = -needed % STRIDE
    start = max(min(start - spare // 2, length - needed - spare), 0)
    return slice(start, start + needed + spare)


def _agreed(
    bias: float, outputs: Sequence[np.ndarray], mask: np.ndarray | None, scale: Scale
) -> Votes:
    """Of one plane. A view counts by how sure it is that the voxel lies inside."""
    log_odds = sum(output[..., INSIDE] for output in outputs) / np.float32(3) + np.float32(bias)
    voters = np.flatnonzero(log_odds > 0 if mask is None else (log_odds > 0) & mask)
    offsets, weights, squares = np.zeros((3, 3, len(voters)), np.float32)
    for axis, output in enumerate(outputs):
        said = output.reshape(-1, 4).take(voters, 0)
        own, radii = offsets_of(said, scale.zoom)
        weights[axis], squares[axis] = sigmoid(said[:, INSIDE].clip(-5)), radii**2
        offsets[np.arange(3) != axis] += own.T * weights[axis]
    total = weights.sum(0)
    offsets /= total - weights
    # A ball's section is the smaller, the further it lies from the centre.
    radii = np.sqrt(((squares + offsets**2) * weights).sum(0) / total)
    places = np.array(np.divmod(voters, outputs[0].shape[1]), np.float32)
    offsets[1:] += places * np.array(scale.sides[1:], np.float32)[:, None]
    return Votes(voters, offsets.T, radii, sigmoid(log_odds.take(voters)), radii)


def _from_above(
    model: Model, outputs: Sequence[np.ndarray], mask: np.ndarray | None, scale: Scale
) -> Votes:
    votes = cast_votes(model, outputs[0], mask, scale.zoom, scale.sides[1:])
    return votes._replace(centres=np.pad(votes.centres, ((0, 0), (1, 0))))

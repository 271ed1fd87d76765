"""Drawn outlines of whole cells: round, spread, packed into a sheet, or rods in a colony."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import measure, segmentation

from bmsseg.learn.crops import blurred, random_factor, waves
from training.stains import log_uniform, sometimes

SIDE = 208


class Layout(NamedTuple):
    labels: np.ndarray
    from_nucleus: np.ndarray  # 0 in the middle of a cell's nucleus, and 1 on its edge
    width: float  # of a typical cell's body
    flat: bool  # they lie spread on the glass, or else they are round in section


class _Canvas:
    """A pixel goes to the cell in which it lies deepest, so that neighbours flatten each other."""

    def __init__(self) -> None:
        self.labels, self._count = np.zeros((SIDE, SIDE), np.int32), 0
        self._outward = np.ones((SIDE, SIDE), np.float32)
        self._from_nucleus = np.full((SIDE, SIDE), 9, np.float32)

    def around(self, centre: np.ndarray, reach: float, angle: float) -> tuple[np.ndarray, ...]:
        """Begin a cell: the places along its axis, and across it."""
        ends = np.clip([centre - reach, centre + reach + 1], 0, SIDE).astype(int)
        self._box = tuple(map(slice, *ends))
        y, x = (np.float32(each - at) for each, at in zip(np.ogrid[self._box], centre, strict=True))
        return _turned(y, x, angle)

    def add(self, outward: np.ndarray, from_nucleus: np.ndarray | None = None) -> None:
        won, self._count = outward < self._outward[self._box], self._count + 1
        self.labels[self._box][won], self._outward[self._box][won] = self._count, outward[won]
        if from_nucleus is not None:
            self._from_nucleus[self._box][won] = from_nucleus[won]

    def warped(self, bends: dict[float, float], rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """`bends` has a height for each length of wave. A cell keeps only its largest piece."""
        places = np.indices((SIDE, SIDE), np.float32)
        for length, height in bends.items():
            places += [height * waves(SIDE, max(length, 1.5), rng) for _ in range(2)]
        at = tuple(np.rint(places).astype(int).clip(0, SIDE - 1))
        pieces = measure.label(labels := self.labels[at], connectivity=1)
        areas, largest = np.bincount(pieces.ravel())[pieces], np.zeros(self._count + 1, int)
        np.maximum.at(largest, labels, areas)
        return labels * ((areas == largest[labels]) & (areas > 8)), self._from_nucleus[at]


def _turned(y: np.ndarray, x: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    cos, sin = np.float32([np.cos(angle), np.sin(angle)])
    return y * cos + x * sin, x * cos - y * sin


def _scattered(
    diameter: float, variety: float, packing: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Centres and radii: all over the field, or in colonies."""
    count = int(min(5 * (SIDE / diameter / packing) ** 2, 900))
    centres = rng.uniform(-0.3 * diameter, SIDE + 0.3 * diameter, (count, 2))
    radii = diameter / 2 * variety ** rng.uniform(-1, 1, count)
    if rng.random() < 0.65:
        ground = waves(SIDE, diameter * rng.uniform(1, 4), rng)
        height = ground[tuple(centres.astype(int).clip(0, SIDE - 1).T)]
        wanted = (height >= np.quantile(height, rng.uniform(0.1, 0.9))) | (rng.random(count) < 0.02)
        centres, radii = centres[wanted], radii[wanted]
    free, kept = np.ones(len(radii), bool), []
    for k in range(len(radii)):
        if free[k]:
            kept.append(k)
            free &= np.hypot(*(centres - centres[k]).T) > packing * (radii + radii[k])
    return centres[kept], radii[kept]


def animal_cells(rng: np.random.Generator) -> Layout:
    form = rng.choice(["round", "sheet", "spread"], p=(0.27, 0.23, 0.5))
    diameter = log_uniform(rng, 17, 44) * (1.15 if form == "spread" else 1)
    packing = rng.uniform(
        *{"round": (0.65, 1.3), "sheet": (0.7, 0.85), "spread": (0.62, 1.4)}[form]
    )
    centres, radii = _scattered(diameter, rng.uniform(1.1, 1.7), packing, rng)
    stretch = 1 + log_uniform(rng, 0.05, 0.4 if form == "round" else 0.9)
    arms = rng.choice([0, rng.uniform(1.3, 2), rng.uniform(1.8, 4.2)]) * (form == "spread")
    nucleus = rng.uniform(0.25, 0.6) + 0.3 * (form != "spread") * rng.random()
    ways, disorder = 1.5 * waves(SIDE, 100, rng), rng.choice([0.25, 0.6, 3])
    canvas, swollen = _Canvas(), 1.7 if form == "sheet" else 1
    for centre, radius in zip(centres, radii, strict=True):
        rounded = form == "spread" and rng.random() < 0.08  # as before it divides
        long, reach = (1, 0) if rounded else (stretch ** rng.uniform(0.2, 1.3), arms)
        radius *= 0.65 if rounded else 0.8 if arms else 1
        angle = ways[tuple(centre.astype(int).clip(0, SIDE - 1))] + rng.normal(0, disorder)
        places = canvas.around(centre, radius * long * swollen * max(1.3 * reach, 1.1), angle)
        u, v = places[0] / np.float32(radius * long), places[1] * np.float32(long / radius)
        off = np.float32(rng.normal(0, 0.3 * (0.9 - nucleus), 2))
        inner = np.hypot((u - off[0]) * long**0.5, (v - off[1]) / long**0.3)
        canvas.add(
            _with_arms(u, v, reach, rng) / swollen, inner / nucleus / random_factor(rng, 1.2)
        )
    rough = rng.random() * (1.4 if form == "spread" else 0.75)
    bends = {diameter / k: rough * diameter / k**1.2 * 0.16 for k in (0.8, 3, 9)}
    return Layout(*canvas.warped(bends, rng), diameter / stretch**0.7, flat=form != "round")


def _with_arms(u: np.ndarray, v: np.ndarray, reach: float, rng: np.random.Generator) -> np.ndarray:
    """0 at the centre of a body with tapering arms, and 1 on its edge. Webs join the arms."""
    nearness = (u * u + v * v + 1e-3) ** -2
    for k in range(rng.integers(2, 6) if reach else 0):
        angle = k * np.pi + rng.normal(0, 0.35) if k < 2 else rng.uniform(0, 2 * np.pi)
        along, across = _turned(u, v, angle)
        length, width = 1 + (reach - 1) * rng.uniform(0.3, 1.3), rng.uniform(0.2, 1)
        outward = np.maximum(along / length, -2 * along) + np.sqrt(across**2 / width**2 + 0.01)
        nearness += np.float32(outward) ** -4
    return nearness**-0.25


def ovals(diameter: float, packing: float, rng: np.random.Generator, giants: int = 0) -> np.ndarray:
    """The labels of nuclei. Giants are several times as wide as the others."""
    centres, radii = _scattered(diameter, rng.uniform(1.05, 1.4), packing, rng)
    for _ in range(giants):
        centre, radius = rng.uniform(0.2, 0.8, 2) * SIDE, diameter / 2 * rng.uniform(3, 7)
        clear = np.hypot(*(centres - centre).T) > radius + radii
        centres, radii = np.vstack([centres[clear], centre]), np.append(radii[clear], radius)
    canvas, stretch = _Canvas(), rng.uniform(1, 1.35)
    for centre, radius in zip(centres, radii, strict=True):
        long = stretch ** rng.random()
        u, v = canvas.around(centre, radius * long + 1, rng.uniform(0, np.pi))
        canvas.add(np.hypot(u / long, v * long) / radius)
    return canvas.warped({diameter / 2: 0.04 * diameter * rng.random() ** 2}, rng)[0]


def rods(rng: np.random.Generator, in_bundles: bool = False) -> Layout:
    """Most are laid beside an earlier one or at its end, and cut to the room that is left."""
    pressed = rng.random() < 0.5  # into colonies, with hardly a gap
    width = log_uniform(rng, 5.5, 11 if pressed else 15)
    length = min(width * log_uniform(rng, 2.5, 6 if pressed else 9), 110)
    apart = width * (rng.uniform(0.88, 1.05) if pressed else rng.uniform(0.95, 1.25))
    loose, disorder = 0.003 if pressed else rng.choice([0.03, 0.6]), rng.uniform(0.02, 0.15)
    canvas, laid, pointed = _Canvas(), [], sometimes(rng, 0.3 * (not pressed), 0, 1)
    attempts = rng.uniform(1.5, 8) if pressed else log_uniform(rng, 0.3, 6)
    if in_bundles:  # of a few that touch, as seeds lie on a tray
        pressed, pointed = False, rng.choice([0, 1, rng.random()])
        width, loose, attempts = (
            log_uniform(rng, 5, 15),
            rng.uniform(0.15, 0.5),
            rng.uniform(0.2, 1),
        )
        length, apart = min(width * rng.uniform(3, 11), 130), width * rng.uniform(0.9, 1.06)
        disorder /= 3
    for _ in range(int(attempts * SIDE**2 / (width * length))):
        half = length / 2 * random_factor(rng, 1.45)
        centre, angle = rng.random(2) * SIDE, rng.uniform(0, np.pi)
        if laid and rng.random() > loose:
            centre, angle, other = laid[rng.integers(len(laid))]
            beside, sign = rng.random() < 0.72, rng.choice([-1, 1])
            u, v = (rng.uniform(-1, 1) * other, apart) if beside else (half + other, 0)
            centre = centre + sign * np.array(_turned(u, v, -angle))
            angle += rng.normal(0, disorder * (1 if beside else 3))
        way = np.array([np.cos(angle), np.sin(angle)])
        first, last = _room(canvas.labels, centre, way, half, width)
        if last - first >= max(0.5 * length, 1.5 * width):
            centre, half = centre + way * (first + last) / 2, (last - first) / 2
            u, v = canvas.around(centre, half + width, angle)
            capsule = np.hypot((np.abs(u) - half + width / 2).clip(0), v) / (width / 2)
            canvas.add(capsule + pointed * (np.hypot(u / half, 2 * v / width) - capsule))
            laid.append((centre, angle, half))
    bends = {4 * max(width, 8): rng.uniform(0, 0.35) * width}
    labels, from_nucleus = canvas.warped(bends, rng)
    if pressed and rng.random() < 0.6:
        colonies = (labels > 0) | (blurred(labels > 0, width / 2) > 0.62)
        labels = segmentation.expand_labels(labels, width / 4) * colonies
    return Layout(labels, from_nucleus, width, flat=False)


def _room(
    labels: np.ndarray, centre: np.ndarray, way: np.ndarray, half: float, width: float
) -> tuple[float, float]:
    """How far a rod may reach both ways from this centre."""
    if not (centre.min() >= 0 and centre.max() < SIDE):
        return 0, 0
    steps, sideways = np.arange(-int(half), int(half) + 1), 0.33 * width * way[::-1] * (1, -1)
    places = centre + steps[:, None] * way + np.multiply.outer([-1, 0, 1], sideways)[:, None]
    y, x = np.rint(places).astype(int).clip(0, SIDE - 1).T
    taken = steps[labels[y, x].any(1)]
    return taken[taken <= 0].max(initial=-half), taken[taken >= 0].min(initial=half)


def depths(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each pixel is from any outline, and where two cells touch."""
    high, low = ndimage.maximum_filter(labels, 3), ndimage.minimum_filter(labels, 3)
    padded = np.pad(labels, 1, "edge")
    beside = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    edges = np.any([labels != other for other in beside], 0)
    return np.float32(ndimage.distance_transform_edt(~edges) + 0.5), (high != low) & (low > 0)

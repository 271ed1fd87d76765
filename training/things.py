"""Drawn photographs of things that people count: seeds, grains, coins, beads, bubbles, colonies."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bmsseg.learn.crops import blurred, random_factor, waves
from training.cell_shapes import depths, rods
from training.stains import log_uniform, soft, sometimes

SIDE = 288


class Kind(NamedTuple):
    """What the things of one scene have in common."""

    diameter: float
    variety: float  # of their sizes
    stretch: float
    squareness: float  # the exponent of a superellipse
    corners: int  # of a polygon, or 0
    roughness: float
    bend: float
    colours: np.ndarray
    dome: float  # 0 is flat, and 1 a ball
    gloss: float
    mottle: float
    rim: float  # how much lighter the edge is
    clear: bool  # the background shows through
    shadow: float
    way: float | None = None  # the angle at which most of them lie


def drawn_things(seed: int, slender: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """An 8-bit image, and its labels."""
    rng = np.random.default_rng(seed)
    image, allowed = _background(rng)
    kind, labels = _kind(np.median(image[allowed], 0), rng), np.zeros((SIDE, SIDE), np.int32)
    overlap = rng.choice([0, 0.03, 0.12, 0.4], p=(0.3, 0.3, 0.2, 0.2)) * (0.3 if kind.clear else 1)
    cover = log_uniform(rng, 0.02, 2.5) * (1 + 3 * overlap)
    if slender:
        kind, overlap, cover = _slender(kind, rng), min(overlap, 0.12), 2.5 * cover
    heap, reach = rng.uniform(0.2, 0.8, 2) * SIDE, rng.choice([0.25, 0.5, 0.6, 0.9]) * SIDE
    light = np.append(rng.normal(0, 0.5, 2), 1)
    texture = waves(SIDE, max(kind.diameter / rng.uniform(4, 20), 1), rng)
    for _ in range(int(np.clip(cover * (SIDE / kind.diameter) ** 2, 3, 500))):
        centre = heap + rng.uniform(-1, 1, 2) * reach
        if (np.abs(centre - SIDE / 2) < SIDE / 2).all():
            scene = image, labels, allowed, texture
            _place(scene, kind, centre, overlap, light / np.linalg.norm(light), rng)
    image *= np.exp(rng.uniform(0, 0.3) * waves(SIDE, 200, rng))[..., None]
    image = blurred(image, rng.uniform(0.2, 1.1))
    image += 0.03 * rng.random() ** 2 * rng.standard_normal(image.shape, np.float32)
    image = image.mean(-1) if rng.random() < 0.25 else image
    return np.uint8(255 * image.clip(0, 1)), labels


def drawn_bundles(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Slender things that lie against each other's sides, which chance seldom gives."""
    rng = np.random.default_rng([seed, 4])
    labels, _, width, _ = rods(rng, in_bundles=True)
    ground = _background(rng)[0][: len(labels), : len(labels)]
    kind, depth = _kind(np.median(ground, (0, 1)), rng), depths(labels)[0]
    if rng.random() < 0.5:
        ground = 0 * ground + np.median(ground, (0, 1))
    deepest = np.zeros(labels.max() + 1)
    np.maximum.at(deepest, labels, depth)
    outward = (1 - depth / deepest[labels] if rng.random() < 0.5 else 1 - 2 * depth / width).clip(0)
    colours = kind.colours[rng.integers(len(kind.colours), size=len(deepest))]
    paint = (colours * np.exp(rng.normal(0, rng.uniform(0, 0.2), (len(deepest), 1))))[labels]
    down, right = np.gradient(blurred(np.sqrt(1 - outward**2) * (labels > 0), 0.8) * width)
    shade = np.exp(kind.mottle / 2 * waves(len(labels), rng.uniform(1.5, 5), rng))
    shade *= 1 + sometimes(rng, 0.4, 0.05, 0.3) * np.tanh(
        rng.normal() * down + rng.normal() * right
    )
    # Towards its rim a thing gets thin, or turns from the light.
    rim = rng.uniform(0.2, 0.8) * outward[..., None] ** rng.uniform(1, 3)
    paint = paint * shade[..., None] * (1 - rim) + rim * ground * rng.choice([0, 1, 1])
    image = blurred(np.where(labels[..., None] > 0, paint, ground), rng.uniform(0.5, 1.1))
    image += 0.03 * rng.random() ** 2 * rng.standard_normal(image.shape)
    return np.uint8(255 * (image.mean(-1) if rng.random() < 0.5 else image).clip(0, 1)), labels


def _colour(rng: np.random.Generator) -> np.ndarray:
    tint = rng.choice([0.05, 0.3, 1]) * (rng.random(3) - 0.5)
    return np.float32(rng.uniform(0.03, 1) * (1 + 1.5 * tint)).clip(0.02, 1)


def _background(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Paper, cloth or wood, perhaps with a dish, a ruler or a colour card; and where things lie."""
    y, x = np.indices((SIDE, SIDE), np.float32)
    angle = rng.choice([0, rng.uniform(0, 3.2)]) + rng.normal(0, 0.03)
    u, v = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    grain = 0.12 * rng.random() ** 2 * waves(SIDE, log_uniform(rng, 1, 4), rng)
    grain += 0.1 * rng.random() ** 2 * waves(SIDE, rng.uniform(15, 60), rng)
    if (draw := rng.random()) < 0.12:
        bent = u + 6 * waves(SIDE, 70, rng)
        grain += rng.uniform(0.03, 0.2) * waves(SIDE, 2, rng)[0][bent.astype(int) % SIDE]
    elif draw < 0.2:
        apart = log_uniform(rng, 4, 60)
        grain -= rng.uniform(0.1, 0.5) * soft(-np.minimum(u % apart, v % apart), -1, 1)
    image, allowed = _colour(rng) * np.exp(grain)[..., None], np.ones((SIDE, SIDE), bool)
    if (draw := rng.random()) < 0.2:
        radius = log_uniform(rng, 70, 260)
        out = np.hypot(*(np.array([y, x]) - rng.normal(SIDE / 2, 25, (2, 1, 1)))) - radius
        image += soft(out, 0, 1.5)[..., None] * (_colour(rng) - image) * rng.choice([0.1, 1])
        for at in rng.uniform(0, 9, 2):
            image += (
                rng.normal(0, 0.25) * soft(-np.abs(out - at), -rng.uniform(0.5, 2), 1)[..., None]
            )
        allowed = out < -2
    if 0.15 < draw < 0.35:
        at = tuple(rng.integers(SIDE, size=2))
        u, v, pitch = u - u[at], v - v[at], log_uniform(rng, 5, 36)
        card = (u > 0) & (v > 0) & (u < 4.8 * pitch) & (v < 6.6 * pitch)
        patches = card & (u % pitch > 0.17 * pitch) & (v % pitch > 0.17 * pitch)
        patches &= (u < 4 * pitch) & (v < 6 * pitch)
        image[card] = rng.uniform(0.02, 0.15)
        colours = rng.random((7, 7, 3)) ** rng.uniform(0.8, 2) * rng.uniform(0.5, 1)
        image[patches] = colours[np.int_(u[patches] / pitch), np.int_(v[patches] / pitch)]
        allowed &= ~card
    elif draw > 0.88:
        u, pitch, width = (
            u - u[tuple(rng.integers(SIDE, size=2))],
            rng.uniform(2.5, 9),
            rng.uniform(12, 50),
        )
        ruler, long = (u > 0) & (u < width), v % (5 * pitch) < pitch
        image[ruler] = colour = _colour(rng)
        image[ruler & (v % pitch < 0.35 * pitch) & (u < width * (0.25 + 0.2 * long))] = (
            colour.mean() < 0.35
        )
        allowed &= ~ruler
    return np.float32(image), allowed if allowed.mean() > 0.1 else np.ones_like(allowed)


def _kind(background: np.ndarray, rng: np.random.Generator) -> Kind:
    colours = [c for c in (_colour(rng) for _ in range(40)) if np.abs(c - background).max() > 0.13]
    round_, clear = rng.random() < 0.4, rng.random() < 0.08
    shaped = not (round_ or clear)
    return Kind(
        diameter=log_uniform(rng, 13, 75),
        variety=rng.choice([1.1, 1.3, 1.7, 2.6]),
        stretch=1.03 + shaped * log_uniform(rng, 0.05, 1),
        squareness=2 + shaped * rng.choice([0, rng.uniform(-0.4, 1), rng.uniform(0, 3)]),
        corners=int(shaped * sometimes(rng, 0.25, 4, 9)),
        roughness=0.005 + shaped * sometimes(rng, 0.5, 0, 0.08),
        bend=shaped * sometimes(rng, 0.4, 0, 0.3),
        colours=np.array(colours[: rng.choice([1, 1, 2, 6])]),
        dome=rng.choice([0.05, 0.4, 1, 1]) * rng.uniform(0.5, 1),
        gloss=sometimes(rng, 0.5, 0.1, 1),
        mottle=sometimes(rng, 0.6, 0.02, 0.35),
        rim=rng.choice([-1, -1, 1]) * sometimes(rng, max(0.35, clear), 0.2 + 0.3 * clear, 0.9),
        clear=clear,
        shadow=sometimes(rng, 0.65 * (not clear), 0.15, 0.75),
    )


def _slender(kind: Kind, rng: np.random.Generator) -> Kind:
    """Seeds of grasses, rice and rods, up to thirteen times as long as wide."""
    stretch, plain = rng.uniform(1.7, 3.6), rng.random() < 0.25
    return kind._replace(
        diameter=stretch * log_uniform(rng, 5.5, 18),
        variety=rng.uniform(1, 1.3),
        stretch=stretch,
        squareness=rng.choice([2, rng.uniform(1.5, 3), rng.uniform(3, 8)]),
        corners=0,
        roughness=kind.roughness / 2,
        bend=kind.bend * 2.5,
        way=rng.uniform(0, np.pi) if rng.random() < 0.5 else None,
        **dict.fromkeys(("dome", "gloss", "mottle", "rim", "shadow") if plain else (), 0),
    )._replace(clear=kind.clear and not plain)


def _place(
    scene: tuple[np.ndarray, ...],
    kind: Kind,
    centre: np.ndarray,
    overlap: float,
    light: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Paint one thing over the others, if it hides at most the share `overlap` of its area."""
    radius = max(kind.diameter / 2 * random_factor(rng, kind.variety), 2.5)
    stretch = kind.stretch ** rng.uniform(0.7, 1.1)
    reach = 1.35 * radius * stretch + 0.5 * radius + 2
    box = tuple(slice(max(int(at - reach), 0), min(int(at + reach) + 1, SIDE)) for at in centre)
    image, labels, allowed, texture = (part[box] for part in scene)
    y, x = np.float32(np.mgrid[box] - centre[:, None, None]) / np.float32(radius)
    out = _outward(y, x, kind, stretch, rng)
    inside = out < 1
    if inside.sum() < 6 or (labels[inside] > 0).mean() > overlap or allowed[inside].mean() < 0.98:
        return
    cover = soft(-out, -1, 1.2 / radius)[..., None]
    if kind.shadow:
        shift = tuple(np.int_(-0.35 * radius * light[:2].clip(-1, 1)))
        image *= (
            1
            - kind.shadow
            * soft(-ndimage.shift(out, shift, order=0, cval=9), -1.03, 0.35)[..., None]
        )
    height = kind.dome * radius / stretch * np.sqrt((1.02 - out**2).clip(0.02))
    down, right = np.gradient(height + 0.5 * kind.mottle * texture)
    facing = (light[2] - down * light[0] - right * light[1]) / np.sqrt(1 + down**2 + right**2)
    shade = (0.4 + 0.7 * facing.clip(0)) * np.exp(kind.mottle * texture)
    colour = kind.colours[rng.integers(len(kind.colours))] * random_factor(rng, 1.15)
    paint = image * random_factor(rng, 1.1) if kind.clear else colour * shade[..., None]
    edge = soft(out, 1 - max(0.16, 1.5 / radius), 0.15)[..., None]
    paint = paint + abs(kind.rim) * edge * ((kind.rim > 0) - paint)
    paint += kind.gloss * min(2 * kind.dome, 1) * facing.clip(0)[..., None] ** 60
    image += cover * (paint - image)
    labels[inside] = scene[1].max() + 1


def _outward(
    y: np.ndarray, x: np.ndarray, kind: Kind, stretch: float, rng: np.random.Generator
) -> np.ndarray:
    """0 at the thing's centre, and 1 on its edge."""
    turn = rng.uniform(0, 2 * np.pi) if kind.way is None else rng.normal(kind.way, 0.1)
    cos, sin = float(np.cos(turn)), float(np.sin(turn))
    u, v = (y * cos + x * sin) / stretch, (x * cos - y * sin) * stretch
    v = v + kind.bend * (1 - 2 * np.minimum(u * u, 1))
    if kind.corners:
        angles = (np.arange(kind.corners) + rng.normal(0, 0.13, kind.corners)) / kind.corners
        sides = [u * np.cos(a) + v * np.sin(a) for a in 2 * np.pi * angles]
        return np.maximum(np.max(sides, 0) * 1.05, np.hypot(u, v) / 1.3)
    out = (np.abs(u) ** kind.squareness + np.abs(v) ** kind.squareness) ** (1 / kind.squareness)
    around = np.arctan2(u, v)
    lobes = sum(np.sin(k * around + rng.uniform(0, 6.3)) * 3 / k for k in (3, 5, 8))
    return out * (1 + kind.roughness * lobes)

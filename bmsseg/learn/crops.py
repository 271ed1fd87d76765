"""Random crops of labelled images, varied as a microscope or a camera would vary them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bmsseg.networks.layers import resized
from bmsseg.objects.exposure import Exposure, exposure_of, sample_of


class Source(NamedTuple):
    """An example, ready to be cropped."""

    pixels: np.ndarray  # rows × columns × bands
    mask: np.ndarray | None
    labels: np.ndarray
    exposure: Exposure
    centres: np.ndarray
    diameters: np.ndarray


class Crop(NamedTuple):
    values: np.ndarray  # scaled by the exposure
    height: float
    labels: np.ndarray
    mask: np.ndarray


def shapes_of(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each label from 0: its centroid, and the radius of a disc of its area."""
    flat, areas = labels.ravel(), np.maximum(np.bincount(labels.ravel()), 1)
    sums = [np.bincount(flat, along.ravel()) for along in np.indices(labels.shape)]
    return np.transpose(sums) / areas[:, None], np.sqrt(areas / np.pi)


def own_exposure(pixels: np.ndarray, mask: np.ndarray | None) -> Exposure:
    return exposure_of([sample_of(pixels, mask, pixels[..., 0].size)], pixels.shape[-1])


def source_of(pixels: np.ndarray, mask: np.ndarray | None, labels: np.ndarray) -> Source:
    centres, radii = shapes_of(labels)
    exposure = own_exposure(pixels, mask)
    if mask is not None:  # interpolation would spread what the mask hides
        pixels = np.where(mask[..., None], pixels, exposure.middle.astype(pixels.dtype))
    present = np.flatnonzero(np.bincount(labels.ravel())[1:]) + 1
    pixels = np.ascontiguousarray(pixels)
    return Source(pixels, mask, labels, exposure, centres[present], 2 * radii[present])


def shrunken(source: Source, zoom: float) -> Source:
    """By averaging, which `cut` does not do. The exposure stays that of the full size."""
    if zoom >= 1:
        return source
    shape = tuple(max(round(length * zoom), 1) for length in source.labels.shape)
    nearest = np.ix_(
        *(
            ((np.arange(new) + 0.5) * old / new).astype(int)
            for new, old in zip(shape, source.labels.shape, strict=True)
        )
    )
    pixels = resized(source.pixels.astype(np.float32), shape)
    mask = None if source.mask is None else source.mask[nearest]
    centres, diameters = source.centres * zoom, source.diameters * zoom
    return Source(pixels, mask, source.labels[nearest], source.exposure, centres, diameters)


def spread(rng: np.random.Generator, most: float) -> float:
    """A factor between 1 / `most` and `most`."""
    return float(most ** rng.uniform(-1, 1))


def cut(source: Source, side: int, zoom: float, rng: np.random.Generator) -> Crop:
    """Turned, mirrored and stretched at random, and mostly around an object."""
    angle = rng.integers(4) * math.pi / 2 + (rng.random() < 0.5) * rng.uniform(0, math.pi / 2)
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    stretch = spread(rng, 1.2)
    matrix = turn * [stretch, rng.choice([-1, 1]) / stretch] / zoom
    shape, half = np.array(source.labels.shape), side / 2 / zoom
    centre = rng.random(2) * shape
    if len(source.centres) and rng.random() < 0.85:
        centre = rng.choice(source.centres) + rng.uniform(-0.7, 0.7, 2) * half
    margin = np.minimum(half, shape / 2)
    middle = np.clip(centre, margin, shape - margin) - 0.5
    steps = np.arange(side) - (side - 1) / 2
    places = [
        np.add.outer((steps * down + at).astype(np.float32), (steps * right).astype(np.float32))
        for (down, right), at in zip(matrix, middle, strict=True)
    ]
    return _sampled(source, *places)


def _sampled(source: Source, rows: np.ndarray, columns: np.ndarray) -> Crop:
    """Linear in the values, and nearest in the labels. SciPy takes several times as long."""
    height, width, bands = source.pixels.shape
    y, x = np.clip(rows, 0, height - 1), np.clip(columns, 0, width - 1)
    mask = (np.abs(y - rows) <= 0.5) & (np.abs(x - columns) <= 0.5)
    top, left = np.floor(y), np.floor(x)
    down, right, first = y - top, x - left, top.astype(np.intp) * width + left.astype(np.intp)
    nearest = first + (down > 0.5) * width + (right > 0.5)
    if source.mask is not None:
        mask &= source.mask.take(nearest)
    flat = source.pixels.reshape(-1, bands)
    kind = np.result_type(flat.dtype, np.float32)
    a, b, c, d = (
        flat.take(first + step, 0, mode="clip").transpose(2, 0, 1).astype(kind, order="C")
        for step in (0, 1, width, width + 1)
    )
    upper, lower = a + right * (b - a), c + right * (d - c)
    values = source.exposure.scaled((upper + down * (lower - upper)).transpose(1, 2, 0))
    labels = source.labels.take(nearest).astype(np.intp) * mask
    return Crop(values, source.exposure.height, labels, mask)


def waves(side: int, length: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise of about unit spread, whose features are `length` pixels across."""
    knots = math.ceil(side / length) + 4
    places = np.arange(side)[:, None] / length + 1.5
    distances = (places + rng.random() - np.arange(knots)).astype(np.float32)
    bumps = np.exp(-np.minimum(distances**2, 16))
    return 0.8 * bumps @ rng.standard_normal((knots, knots), np.float32) @ bumps.T


def reexposed(crop: Crop, rng: np.random.Generator) -> Crop:
    """With other gains, contrast, lighting, focus and noise."""
    values, (side, _, bands) = crop.values, crop.values.shape
    if rng.random() < 0.4:
        values = np.sign(values) * 0.1 * ((1 + 10 * np.abs(values)) ** spread(rng, 1.3) - 1)
    gains = spread(rng, 1.5) * 1.15 ** rng.uniform(-1, 1, bands)
    values = values * np.asarray(gains, np.float32)
    if rng.random() < 0.3:
        values *= np.exp(0.3 * waves(side, 70, rng))[..., None]
    if rng.random() < 0.3:
        values += rng.uniform(0, 0.12) * waves(side, 100, rng)[..., None]
    values += rng.normal(0, 0.02) + np.asarray(rng.normal(0, 0.01, bands), np.float32)
    if rng.random() < 0.2:
        values = ndimage.gaussian_filter(values, rng.uniform(0.4, 1.4), axes=(0, 1))
    if rng.random() < 0.3:
        grain = rng.standard_normal((side, side, rng.choice([1, bands])), np.float32)
        values += 0.08 * rng.random() ** 2 * grain
    height = float(np.clip(crop.height + rng.normal(0, 0.06), 0, 1))
    return crop._replace(values=values, height=height)

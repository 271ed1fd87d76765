"""Show drawn cells as microscopes do: by fluorescence, phase contrast, bright field or relief."""

import numpy as np
from scipy import fft

from bmsseg.learn.crops import blurred, waves
from training.cell_shapes import SIDE, Layout, animal_cells, depths, ovals, rods
from training.flaws import through_jpeg
from training.stains import chromatin, fibres_of, log_uniform, soft, sometimes

_RODS = 0.15  # of the scenes


class _Anatomy:
    """Maps of the cells' parts, each from 0 to about 1."""

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self.labels, self.flat, self.width = layout.labels, layout.flat, layout.width
        self._rng = rng
        self.inside = np.float32(self.labels > 0)
        self.depth, contacts = depths(self.labels)
        self.contacts = np.float32(contacts)
        deepest = np.zeros(self.labels.max() + 1, np.float32)
        np.maximum.at(deepest, self.labels, self.depth)
        within = self.depth / deepest[self.labels].clip(1)
        # Sizes are against the whole cell's, so a squeezed cell has a squeezed nucleus.
        away = np.maximum(blurred(layout.from_nucleus.clip(0, 4), 0.6), 1.25 - within)
        self.nuclei = soft(-away, -1, rng.uniform(0.1, 0.35)) * self.inside
        self.has_nuclei = bool(self.nuclei.any())
        self.near_nuclei = (
            np.exp(-((away / rng.uniform(1.2, 2.3)) ** rng.uniform(2, 4))) * self.inside
        )
        self.thickness = np.sqrt(1 - (1 - within) ** 2) * self.inside
        if self.flat:
            sheet = log_uniform(rng, 0.04, 0.7)
            hill = log_uniform(rng, 0.08, 1) * within ** rng.uniform(0.6, 1.5) + self.near_nuclei
            self.thickness = (sheet + (1 - sheet) * 0.7 * hill) * self.inside

    def each(self, spread: float) -> np.ndarray:
        """A factor for each cell."""
        factors = np.exp(self._rng.normal(0, spread, self.labels.max() + 1).clip(-1.2, 1.2))
        return np.float32(factors)[self.labels]

    def mottle(self, most: float) -> np.ndarray:
        lengths = log_uniform(self._rng, 1.2, 3), log_uniform(self._rng, 3, 12)
        return np.exp(sum(most * self._rng.random() * waves(SIDE, n, self._rng) for n in lengths))

    def granules(self, smallest: float, largest: float, rarity: float) -> np.ndarray:
        noise = waves(SIDE, self._rng.uniform(smallest, largest), self._rng)
        return soft(noise, self._rng.uniform(0.6, 1.2) * rarity, 0.9)

    def outlines(self, width: float) -> np.ndarray:
        """Brighter in places, and here and there broken."""
        patches = waves(SIDE, self.width * self._rng.uniform(0.15, 0.6), self._rng)
        return np.exp(self._rng.uniform(0.15, 0.8) * patches - (self.depth / width) ** 2)


def drawn_cells(seed: int, only_rods: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """An 8-bit image, and its labels."""
    rng = np.random.default_rng([seed, 1])
    cells = _Anatomy((rods if rng.random() < _RODS or only_rods else animal_cells)(rng), rng)
    labels, glows = cells.labels, rng.random() < (0.55 if cells.has_nuclei else 0.25)
    if glows:
        light, labels = _fluorescence(cells, rng)
        image = _exposed(light, rng)
    elif cells.has_nuclei and rng.random() < 0.1:
        return np.uint8(_stained(cells, rng).clip(0, 255)), labels
    else:
        image = _transmitted(cells, rng)
    if cells.has_nuclei and rng.random() < (0.55 if glows else 0.1):
        image = _with_nuclei(image, cells, rng)
    elif rng.random() < 0.15:
        hues = [[0, 1, 0], [1, 0, 0], [0, 1, 1], [1, 0, 1], rng.uniform(0.6, 1, 3)]
        image = image[..., None] * hues[rng.integers(5) if glows else rng.choice([0, 4, 4])]
    if rng.random() < 0.3:
        image = through_jpeg(image, rng, least_quality=70).squeeze()
    return np.uint8(image.clip(0, 255).round()), labels


def drawn_neurons(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A few faint rings in a living brain, among others that are out of focus."""
    rng = np.random.default_rng([seed, 5])
    diameter = log_uniform(rng, 15, 32)
    cells = _Anatomy(
        Layout(labels := ovals(diameter, 0.9, rng), 9.0 + labels, diameter, False), rng
    )
    nuclei = soft(cells.depth, diameter * rng.uniform(0.1, 0.22), 2) * rng.uniform(0.2, 0.7)
    light = cells.inside * (1 - nuclei) * cells.each(0.2) * cells.mottle(0.15)
    labels = labels * (rng.random(labels.max() + 1) < log_uniform(rng, 0.06, 0.7))[labels]
    unsharp = blurred(light * cells.each(0.5) * (labels == 0), diameter * rng.uniform(0.15, 0.3))
    light = _among_processes(light * (labels > 0), labels > 0, cells, rng)
    light = blurred(light + rng.uniform(0, 1.2) * unsharp, rng.uniform(0.8, 1.8))
    light = (light + rng.uniform(0, 2)) * np.exp(rng.uniform(0, 0.3) * waves(SIDE, 100, rng))
    return np.float32(light + log_uniform(rng, 0.005, 0.06) * rng.normal(size=light.shape)), labels


def _fluorescence(cells: _Anatomy, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The light of a stain, and the labels of the cells that took it."""
    odds = (0.3, 0.25, 0.25, 0.2) if cells.has_nuclei else (0.8, 0.1, 0.1, 0)
    stain = rng.choice(["cytoplasm", "cortex", "membrane", "in tissue"], p=odds)
    body = cells.inside * (cells.thickness + 0.05) ** rng.uniform(0, 1.3) * cells.mottle(0.3)
    body *= 1 + sometimes(rng, 0.3, 0.3, 2) * cells.granules(1.2, 3, 1.3)
    body *= np.exp(sometimes(rng, 0.25 * cells.flat, 0.1, 0.5) * fibres_of(SIDE, rng))
    dark, bright = rng.uniform(0.05, 0.7), rng.uniform(1.2, 3)
    nuclear = rng.choice([dark, 1, bright], p=(0.85, 0.15, 0) if stain == "in tissue" else None)
    body *= 1 + cells.nuclei * (nuclear * cells.each(0.2) - 1)
    body *= 1 - sometimes(rng, 0.6, 0.1, 0.7) * blurred(cells.contacts, 0.8)
    body *= cells.each(rng.uniform(0.1, 0.55))
    outlines = cells.outlines(rng.uniform(0.8, 1.3 + cells.width / 20))
    if stain == "membrane":
        outlines *= 1 - sometimes(rng, 0.4, 0, 0.7) * (1 - blurred(cells.contacts, 1))
        outlines *= np.exp(sometimes(rng, 0.6, 0.2, 0.8) * waves(SIDE, 1.5 * cells.width, rng))
        light = outlines + sometimes(rng, 0.7, 0, 0.3) * body
    else:
        rim = rng.uniform(0.3, 2) if stain == "cortex" else sometimes(rng, 0.3, 0, 0.4)
        light = body + rim * outlines * cells.inside * cells.each(0.5)
    labels = cells.labels
    if stain != "membrane" and rng.random() < (0.85 if stain == "in tissue" else 0.12):
        labels = labels * (rng.random(labels.max() + 1) < rng.uniform(0.12, 0.8))[labels]
        light *= labels > 0
    if stain == "in tissue":
        light = _among_processes(light, labels > 0, cells, rng)
    light += sometimes(rng, 0.25, 0, 0.12) * cells.mottle(0.25)
    light += sometimes(rng, 0.35, 0.2, 1.5) * cells.granules(1.5, 4, 2.9)  # debris
    light = blurred(light, rng.uniform(0.5, 0.9 + cells.width / 35))
    if rng.random() < 0.3:
        unsharp = soft(waves(SIDE, 60, rng), 0.5, 1.5)
        light += unsharp * (blurred(light, min(cells.width / 12, 3)) - light)
    light += sometimes(rng, 0.6, 0.1, 1.5) * blurred(light, rng.uniform(4, 14))
    return light * np.exp(rng.uniform(0, 0.6) * waves(SIDE, 90, rng)), labels


def _among_processes(
    light: np.ndarray, inside: np.ndarray, cells: _Anatomy, rng: np.random.Generator
) -> np.ndarray:
    """As neurons lie in the glow of others' processes, between dark vessels."""
    ground = cells.mottle(0.16) + rng.uniform(0, 0.8) * cells.granules(2, 5, 2)
    ground += sometimes(rng, 0.4, 0.1, 0.4) * soft(fibres_of(SIDE, rng), 1.5, 1)
    light = (
        light * log_uniform(rng, 0.5, 3) / max(light[inside].mean() if inside.any() else 1, 0.05)
    )
    light += ground * (1 - rng.uniform(0.15, 0.45) * blurred(inside, 1))
    vessels = soft(waves(SIDE, cells.width * rng.uniform(0.5, 2), rng), rng.uniform(1.3, 3), 0.7)
    return light * (1 - rng.uniform(0.4, 0.8) * vessels)


def _exposed(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In grey levels, with the noise of photons."""
    light = light / max(np.quantile(light[::2, ::2], 0.99), 0.05)
    grain = blurred(rng.standard_normal(light.shape), sometimes(rng, 0.3, 0.3, 0.8))
    light = light + log_uniform(rng, 0.01, 0.2) * np.sqrt(light.clip(0) + 0.1) * grain
    return (light + sometimes(rng, 0.5, -0.05, 0.2)) * log_uniform(rng, 50, 260)


def _with_nuclei(image: np.ndarray, cells: _Anatomy, rng: np.random.Generator) -> np.ndarray:
    """The stains take the bands in any order."""
    grain = chromatin(cells.labels * (cells.nuclei > 0.5), cells.inside, rng)
    nuclei = blurred(cells.nuclei * grain ** rng.uniform(0, 0.8) * cells.each(0.3), 0.9)
    nuclei = _exposed(nuclei + sometimes(rng, 0.6, 0, 0.6) * blurred(nuclei, 6), rng)
    if (draw := rng.random()) < 0.08:  # both in one grey
        return 0.6 * (image + nuclei)
    third = 0 * image
    if draw < 0.25:
        third = _exposed(_fluorescence(cells, rng)[0], rng)
    elif draw < 0.35:  # cyan, magenta or yellow; or grey, under coloured nuclei
        third = rng.choice([nuclei, image])
        nuclei = nuclei + sometimes(rng, 0.5, 0.9, 1) * image
    return np.dstack([image, nuclei, third])[..., rng.permutation(3)]


def _phase(cells: _Anatomy, rng: np.random.Generator) -> np.ndarray:
    """How much each pixel delays the light, which is about 1 in the middle of a cell."""
    phase = cells.thickness * cells.each(rng.uniform(0.1, 0.4)) * cells.mottle(0.07)
    if not cells.has_nuclei:  # the gaps between rods may be too narrow to resolve
        return blurred(phase ** rng.uniform(0.3, 1), rng.uniform(0, 0.7 + cells.width / 10))
    phase *= 1 + rng.uniform(-0.3, 0.25) * cells.nuclei
    around = cells.near_nuclei * (1 - cells.nuclei) + rng.uniform(0, 0.4) * cells.inside
    grains = cells.granules(1, 2.2, 1.2) - rng.uniform(0, 0.7) * cells.granules(1.3, 3, 1.8)
    phase += log_uniform(rng, 0.03, 0.45) * grains * around * cells.each(0.4)
    phase += rng.uniform(0, 0.4) * cells.granules(2, 4, 1.2) * cells.nuclei
    ruffles = cells.outlines(1.6) * cells.inside * cells.mottle(0.6)
    phase += log_uniform(rng, 0.015, 0.2) * ruffles * (rng.random() < 0.75)
    return phase * (1 - rng.uniform(0.1, 0.9) * blurred(cells.contacts * cells.mottle(0.4), 0.9))


def _transmitted(cells: _Anatomy, rng: np.random.Generator) -> np.ndarray:
    """By wave optics, in grey levels."""
    phase = _phase(cells, rng) + sometimes(rng, 0.6, 0.1, 0.8) * cells.granules(1.5, 4, 3.2)
    phase = blurred(phase + sometimes(rng, 0.5, 0, 0.02) * cells.mottle(1), 0.6)
    mode = rng.choice(["phase", "bright", "relief"], p=(0.42, 0.42, 0.16))
    mode = "phase" if not cells.has_nuclei and rng.random() < 0.55 else mode
    delay = log_uniform(rng, 0.4, 3.5 if cells.has_nuclei else 1.2)
    field = np.exp((1j * delay - sometimes(rng, 0.4, 0, 0.3)) * phase).astype(np.complex64)
    frequencies = 2 * np.pi * np.float32(fft.fftfreq(SIDE))
    squares = np.add.outer(frequencies**2, frequencies**2)
    defocus = rng.choice([-1, 1]) * log_uniform(rng, 0.3, 3) * (1 if mode == "bright" else 0.15)
    pupil = np.exp((1j * defocus - log_uniform(rng, 0.1, 0.8)) * squares)
    if mode == "phase":  # the ring dims and shifts the light that was scattered least
        halo = log_uniform(rng, 2.5, 20) if cells.has_nuclei else cells.width * rng.uniform(0.4, 2)
        ring = np.exp(-squares * halo**2 / 2)
        pupil *= 1 + ring * (-1j * rng.uniform(0.4, 0.9) - 1)
    light = np.abs(fft.ifft2(fft.fft2(field) * pupil)) ** 2
    if mode == "phase" and rng.random() < 0.5:  # thick bodies light up the gaps beside them
        gaps = np.exp(-3 * phase.clip(0))
        light += rng.uniform(0.3, 2) * np.median(light) * gaps * blurred(phase.clip(0, 1), halo)
    if mode == "relief" or rng.random() < 0.15:
        relief = slope(phase, rng.uniform(0, 2 * np.pi)) * delay
        light += np.tanh(relief * (rng.uniform(1.5, 4) if mode == "relief" else 0.5))
    light = blurred(light - np.median(light[::3, ::3]), rng.uniform(0.4, 1))
    light /= max(np.quantile(np.abs(light[::2, ::2]), 0.99), 0.02)
    light += log_uniform(rng, 0.015, 0.16) * rng.standard_normal(light.shape, np.float32)
    light += rng.uniform(0, 0.3) * waves(SIDE, log_uniform(rng, 25, 150), rng)
    return rng.uniform(70, 180) + log_uniform(rng, 20, 90) * light


def slope(values: np.ndarray, angle: float) -> np.ndarray:
    down, right = np.gradient(values)
    return down * np.cos(angle) + right * np.sin(angle)


def _stained(cells: _Anatomy, rng: np.random.Generator) -> np.ndarray:
    """A smear in colour. Some have no nuclei, and are pale in the middle like blood."""
    body = cells.inside * (cells.thickness + 0.3) * cells.each(0.2) * cells.mottle(0.15)
    body += sometimes(rng, 0.5, 0.3, 2) * cells.outlines(1.3)
    nuclei = cells.nuclei * cells.mottle(0.3)
    if rng.random() < 0.35:
        body, nuclei = body * (1 - rng.uniform(0, 0.8) * blurred(nuclei, 2).clip(0, 1)), 0 * nuclei
    density = body[..., None] * rng.uniform(0.1, 0.6, 3)
    density += nuclei[..., None] * rng.uniform((0.5, 0.6, 0.1), (1.3, 1.5, 0.7))
    image = blurred(np.exp(-density), rng.uniform(0.5, 1.3)) * rng.uniform(190, 250, 3)
    return image + rng.normal(0, rng.uniform(1, 5), image.shape)

"""The crops on which the shipped model of nuclei is fitted: far more varied than the data."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from bmsseg.learn.crops import (
    Crop,
    LabelledImage,
    blurred,
    cut,
    from_the_side,
    random_factor,
    reexposed,
    waves,
)
from training.blanks import between_objects, fragment, lit_unevenly
from training.flaws import empty, flawed, inverted, noisy
from training.stains import (
    centred,
    chromatin,
    label_means,
    log_uniform,
    restained,
    soft,
    stained_otherwise,
)

SECTIONS, PLAIN = 3, 4  # the stages that show only stained sections, and images as they are
_FLAWLESS = 0, 0.4, 0.6  # the share of the crops, in the other stages
_DIAMETERS = 7, 115
# The search for the size shows the network images that are far too small, which it must tell.
_TINY_SHARE, _TINY = 0.09, (1.2, 7)


class Scenes:
    def __init__(
        self,
        bowl: Sequence[LabelledImage],
        breast: Sequence[LabelledImage],
        organs: Sequence[LabelledImage],
        planes: Sequence[LabelledImage],
        slabs: Sequence[Sequence[LabelledImage]],
        drawn: Sequence[LabelledImage],
    ) -> None:
        """`planes` are the embryos'. `slabs` are the sections of those, and of drawn stacks."""
        self._fluorescent, self._stained, self._bright_field = [], [], []
        for source in bowl:
            grey = self._fluorescent if source.height < 0.5 else self._bright_field
            (grey if source.view.values.shape[-1] == 1 else self._stained).append(source)
        self._breast, self._organs, self._planes = breast, organs, planes
        self._slabs, self._drawn = slabs, drawn
        self._large = [s for s in self._fluorescent + self._stained if s.diameter > 16]
        self._large += organs
        # Their shares of the crops, in each stage of the fit. The later keep closer to real images.
        self._kinds = {
            self._cultured: (0.32, 0.28, 0.23),
            self._organ: (0.15, 0.145, 0.125),
            self._plane: (0.045, 0.03, 0),
            self._absorbing: (0.115, 0.115, 0.1),
            self._section: (0.215, 0.31, 0.235),
            self._drawn_section: (0.11, 0.03, 0.025),
            self._several_stains: (0.02, 0.015, 0.01),
            empty: (0.025, 0.02, 0.015),
            lit_unevenly: (0, 0.015, 0.01),
            self._background: (0, 0.02, 0.015),
            self._fragment: (0, 0.02, 0.015),
            self._slab: (0, 0, 0.1),
            self._rare: (0, 0, 0.1),
            self._with_giant: (0, 0, 0.02),
        }
        self.stage = 0

    def __call__(self, side: int, rng: np.random.Generator) -> Crop:
        if self.stage == SECTIONS:
            return self._enlarged_section(side, rng)
        if self.stage == PLAIN:
            return self._plain(side, rng)
        shares = [each[self.stage] for each in self._kinds.values()]
        kind = list(self._kinds)[rng.choice(len(shares), p=shares)]
        if kind in (empty, lit_unevenly, self._background, self._slab):
            return kind(side, rng)
        crop = reexposed(kind(side, rng), rng)
        return crop if self.stage and rng.random() < _FLAWLESS[self.stage] else flawed(crop, rng)

    def _enlarged_section(self, side: int, rng: np.random.Generator) -> Crop:
        """Most scanners show nuclei larger than these."""
        source = self._breast[rng.integers(len(self._breast))]
        return reexposed(cut(source, side, 1.25 * random_factor(rng, 1.45), rng), rng)

    def _plain(self, side: int, rng: np.random.Generator) -> Crop:
        """Mostly real images, at the size at which the model will see them."""
        if (draw := rng.random()) < 0.2:
            return self._enlarged_section(side, rng)
        if draw < 0.28:
            return self._slab(side, rng)
        if draw < 0.35:
            return reexposed(self._rare(side, rng), rng)
        if draw < 0.38:
            return (empty, lit_unevenly, self._background)[rng.integers(3)](side, rng)
        sources = self._organs if draw < 0.56 else self._fluorescent
        if draw > 0.87:
            sources = self._stained if draw < 0.98 else self._bright_field
        source, _, zoom = _any_size(sources, side, rng)
        if rng.random() < 0.75:
            zoom = 2.0 ** -max(round(np.log2(source.diameter / 24)), 0) * random_factor(rng, 1.2)
        crop = cut(source, side, zoom, rng)
        return reexposed(crop, rng) if rng.random() < 0.5 else crop

    def _slab(self, side: int, rng: np.random.Generator) -> Crop:
        sources = self._slabs[rng.integers(len(self._slabs))]
        crop = cut(sources[rng.integers(len(sources))], side, random_factor(rng, 1.25), rng)
        return crop._replace(values=crop.values * np.float32(random_factor(rng, 1.4)))

    def _rare(self, side: int, rng: np.random.Generator) -> Crop:
        source = self._drawn[rng.integers(len(self._drawn))]
        zoom = log_uniform(rng, 0.12, 0.7) if rng.random() < 0.25 else random_factor(rng, 1.4)
        return cut(source, side, zoom, rng)

    def _with_giant(self, side: int, rng: np.random.Generator) -> Crop:
        """A real image, in which one nucleus is enlarged several times."""
        sources = (self._breast, self._stained, self._organs)[rng.choice(3, p=(0.5, 0.25, 0.25))]
        source = sources[rng.integers(len(sources))]
        crop = cut(source, side, 22 / source.diameter * random_factor(rng, 1.4), rng)
        large = cut(source, side, side * rng.uniform(0.4, 0.8) / source.diameter, rng)
        giant = large.labels == np.bincount(large.labels.ravel(), large.labels.ravel() > 0).argmax()
        giant = (blurred(giant & (large.labels > 0), 2.5) > 0.5) & crop.mask
        grain = crop.values - blurred(crop.values, 1)
        cover = blurred(giant, 1)[..., None]
        values = crop.values + cover * (
            large.values + np.float32(rng.random()) * grain - crop.values
        )
        labels = crop.labels * (label_means(crop.labels, giant) < 0.6)[crop.labels]
        return crop._replace(values=values, labels=np.where(giant, crop.labels.max() + 1, labels))

    def _cultured(self, side: int, rng: np.random.Generator) -> Crop:
        return _glowing(self._fluorescent, side, rng)

    def _organ(self, side: int, rng: np.random.Generator) -> Crop:
        return _glowing(self._organs, side, rng)

    def _plane(self, side: int, rng: np.random.Generator) -> Crop:
        source = self._planes[rng.integers(len(self._planes))]
        return cut(source, side, 1.25 * random_factor(rng, 1.5), rng)

    def _absorbing(self, side: int, rng: np.random.Generator) -> Crop:
        if rng.random() < 0.15:
            return cut(*_any_size(self._bright_field, side, rng), rng)
        return _section_of(self._stained, side, rng, 0.2 if self.stage else 0.35)

    def _section(self, side: int, rng: np.random.Generator) -> Crop:
        return _section_of(self._breast, side, rng, 0.35 if self.stage else 0.8)

    def _drawn_section(self, side: int, rng: np.random.Generator) -> Crop:
        diameter = 22 * random_factor(rng, 1.8)

        def layer(diameter: float) -> Crop:
            source = self._large[rng.integers(len(self._large))]
            crop = cut(source, side, diameter / source.diameter, rng)
            sign = 1 if crop.values.shape[-1] == 1 else -1
            return crop._replace(values=sign * crop.values.mean(-1, keepdims=True))

        crop = layer(diameter)
        for _ in range(rng.choice(3, p=(0.35, 0.4, 0.25))):
            crop = _crowded(crop, layer(diameter * random_factor(rng, 1.4)), rng)
        decoys = np.roll(crop.labels.T, rng.integers(side), 0) % 3 == 1
        return restained(crop._replace(mask=np.ones_like(crop.mask)), decoys, rng)

    def _background(self, side: int, rng: np.random.Generator) -> Crop:
        sources = self._fluorescent if rng.random() < 0.7 else self._organs
        return between_objects(sources[rng.integers(len(sources))], side, rng)

    def _fragment(self, side: int, rng: np.random.Generator) -> Crop:
        sources = (self._breast, self._stained, self._organs)[rng.choice(3, p=(0.65, 0.15, 0.2))]
        return fragment(sources[rng.integers(len(sources))], side, rng)

    def _several_stains(self, side: int, rng: np.random.Generator) -> Crop:
        """Nuclei in one colour, which is mostly blue, and cytoplasm or spots in the others."""
        crop = cut(*_any_size(self._fluorescent, side, rng), rng)
        inside = blurred(crop.labels > 0, 1)
        cells = np.minimum(rng.uniform(2, 8) * blurred(inside, rng.uniform(4, 12)), 1)
        cells *= 1 - rng.uniform(0.5, 1) * inside
        others = [
            cells * soft(waves(side, rng.uniform(1.5, 8), rng), rng.uniform(-2, 1.5), 2)
            for _ in range(2)
        ]
        values = np.dstack([*others, crop.values]) * np.float32([rng.random(), rng.random(), 1])
        values += np.float32(rng.uniform(0, 0.02)) * rng.standard_normal(values.shape, np.float32)
        return crop._replace(
            values=values if rng.random() < 0.8 else values[..., rng.permutation(3)]
        )


def _glowing(sources: Sequence[LabelledImage], side: int, rng: np.random.Generator) -> Crop:
    source, _, zoom = _any_size(sources, side, rng)
    crop, diameter = cut(source, side, zoom, rng), zoom * source.diameter
    if rng.random() < 0.2:
        other = sources[rng.integers(len(sources))]
        zoom = min(diameter * random_factor(rng, 1.6) / other.diameter, 6)
        crop = _crowded(crop, cut(other, side, zoom, rng), rng)
    values, inside = crop.values[..., 0], crop.labels > 0
    if rng.random() < 0.06:  # as evenly lit as beads, or a drawing
        levels = rng.uniform(0.4, 1.1, crop.labels.max() + 1) ** rng.choice([0, 1, 1])
        light = np.float32(levels)[crop.labels] * inside
        values = blurred(
            light + values * rng.choice([0, 0.3]), rng.uniform(0.2, 0.06 * diameter + 0.3)
        )
    if rng.random() < 0.12 and diameter > 12:
        texture = chromatin(crop.labels, np.ones_like(values), rng) ** rng.uniform(0.5, 1)
        values = values * blurred(np.where(inside, texture, 1), 0.7)
    if rng.random() < 0.1:  # the glow of cytoplasm
        glow = blurred(values * inside, rng.uniform(4, 10)) * rng.uniform(0.2, 1)
        values = values + glow * np.exp(0.3 * waves(side, rng.uniform(3, 15), rng))
    if rng.random() < 0.12:  # far brighter or dimmer than the cells that set the exposure
        values = values * np.float32(random_factor(rng, 6))
    crop = crop._replace(values=values[..., None])
    if (draw := rng.random()) < 0.08:
        crop = from_the_side(crop, diameter, rng)
    elif draw < 0.2:
        crop = noisy(crop, diameter, rng)
    if (draw := rng.random()) < 0.06:
        return inverted(crop)
    return _in_colours(crop, rng) if draw < 0.09 else crop


def _section_of(
    sources: Sequence[LabelledImage], side: int, rng: np.random.Generator, restained_share: float
) -> Crop:
    source, _, zoom = _any_size(sources, side, rng)
    source, zoom = source.suiting(zoom)
    crop = cut(source, side, zoom, rng)
    if rng.random() < restained_share:
        crop = stained_otherwise(crop, source, rng)
    if rng.random() < 0.25:  # scanners sharpen
        detail = crop.values - blurred(crop.values, 1.2)
        crop = crop._replace(values=crop.values + np.float32(rng.uniform(0.3, 1.5)) * detail)
    if (draw := rng.random()) < 0.09:
        grey = crop._replace(values=crop.values.mean(-1, keepdims=True))
        return inverted(grey) if draw < 0.03 else grey
    return crop


def _any_size(
    sources: Sequence[LabelledImage], side: int, rng: np.random.Generator
) -> tuple[LabelledImage, int, float]:
    """A source, and the side and zoom at which to cut it."""
    # Of two, mostly the one with more nuclei: it has more to teach.
    pair = [sources[index] for index in rng.integers(len(sources), size=2)]
    source = max(pair, key=lambda one: len(one.diameters) * random_factor(rng, 5))
    if (draw := rng.random()) < _TINY_SHARE:
        return source, side, max(log_uniform(rng, *_TINY) / source.diameter, 1 / 12)
    zoom = (
        random_factor(rng, 1.25)
        if draw < 0.62
        else random_factor(rng, 2)
        if draw < 0.93
        else rng.uniform(2, 5)
    )
    return source, side, np.clip(zoom * source.diameter, *_DIAMETERS) / source.diameter


def _crowded(crop: Crop, other: Crop, rng: np.random.Generator) -> Crop:
    """With those nuclei of `other` that would hide little of it."""
    both = (crop.labels > 0) & (other.labels > 0)
    own, theirs = label_means(crop.labels, both), label_means(other.labels, both)
    fits = theirs < 0.3
    fits[other.labels[both & (own[crop.labels] > 0.3)]] = fits[0] = False
    added = fits[other.labels] & crop.mask
    cover = blurred(ndimage.maximum_filter(added, 3), 1)[..., None]
    brighter = np.maximum(crop.values, other.values * random_factor(rng, 1.5))
    values = crop.values + cover * (brighter - crop.values)
    labels = np.where(added, other.labels + crop.labels.max(), crop.labels)
    return crop._replace(values=values, labels=labels)


def _in_colours(crop: Crop, rng: np.random.Generator) -> Crop:
    """Through a lookup table whose bands rise one after the other, or as a stain absorbs."""
    if rng.random() < 0.5:
        starts = rng.permutation([0, rng.uniform(0, 0.5), rng.uniform(0.3, 1.2)])
        values = (crop.values - starts).clip(-0.1 * (starts == 0), rng.uniform(0.6, 2))
    else:
        values = np.exp(-crop.values.clip(-0.3) * rng.uniform(0.15, 1, 3) * random_factor(rng, 2))
    return crop._replace(values=centred(values), height=None)

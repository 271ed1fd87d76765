"""An image's scale, by which sizes and distances in physical units become pixels."""

import math
from dataclasses import replace

import numpy as np

from bmsseg.base.errors import spelled, warn
from bmsseg.base.options import Options
from bmsseg.base.units import metres_in, quantity_of
from bmsseg.image.frame import Layout
from bmsseg.image.picture import Picture
from bmsseg.measure.units import map_pixel_in_metres

_ROUNDING = 1e-9  # 0.3 / 0.1 is 3 pixels, though floats make it a little less
_ALIKE = 1.2  # pixels whose areas on the ground are within this factor count as one size


def distance_in_pixels(name: str, distance: float | str, header: Picture, layout: Layout) -> float:
    """Along the axis on which pixels are smallest."""
    if not isinstance(distance, str):
        return distance
    amount, power = quantity_of(distance)
    if not power:
        return amount
    return amount / float(np.median(_pixel_sizes(name, distance, header, layout)[1:], 1).min())


def proportions(header: Picture, layout: Layout) -> np.ndarray:
    """A pixel's side along each spatial axis, of which the smallest is 1."""
    sides = np.array(layout.spacing[-layout.ndim :])
    if header.transform and (sizes := _sizes_in_metres(header, layout)) is not None:
        sides = np.median(sizes[1:], 1)
    return sides / sides.min()


def area_on_the_ground(limit: int | str | None, header: Picture, layout: Layout) -> float | None:
    """In square metres, if the limit is an area and the map's pixels differ in theirs."""
    if not (header.transform and isinstance(limit, str) and limit != "auto"):
        return None
    (amount, power), sizes = quantity_of(limit), _sizes_in_metres(header, layout)
    return amount if power == 2 and sizes is not None and np.ptp(sizes[0]) > 0 else None


def size_in_pixels(
    name: str, text: int | str, header: Picture, layout: Layout, *, objects: bool = False
) -> int:
    """For `min_size`, the fewest pixels that reach it; for `max_size`, the most within it.

    Where pixels differ, regions keep the limit everywhere. For `objects` it is only a first bound.
    """
    if not isinstance(text, str):
        return text
    amount, power = quantity_of(text)
    if power and power != layout.ndim:
        kind, example = ("an area", "um2") if layout.ndim == 2 else ("a volume", "um3")
        raise ValueError(
            f"{spelled(name, text)} does not fit a {layout.ndim}-D image: give {kind}, such as "
            f"20{example}"
        )
    if power:
        sizes = _pixel_sizes(name, text, header, layout)[0]
        pixel = sizes.min() if (name == "min_size") != objects else sizes.max()
        if sizes.max() > _ALIKE * sizes.min() and not objects:
            raise ValueError(
                f"this map's pixels differ much in their area on the ground, so regions cannot "
                f"keep {spelled(name, text)}: give pixels, or reproject it to an equal-area system"
            )
        amount /= float(pixel)
        if name == "min_size" and amount > math.prod(layout.shape):
            warn(
                f"{spelled(name, text)} is more than the whole image: check the unit and the scale"
            )
    amount = min(amount, 2.0**62)
    if name == "min_size":
        return math.ceil(amount * (1 - _ROUNDING))
    if (pixels := math.floor(amount * (1 + _ROUNDING))) < 1:
        raise ValueError(
            f"{spelled(name, text)} is less than a pixel: check the unit and the scale"
        )
    return pixels


def _pixel_sizes(name: str, text: str, header: Picture, layout: Layout) -> np.ndarray:
    if (sizes := _sizes_in_metres(header, layout)) is not None:
        return sizes
    missing, spacing, unit = "scale", (2, 0.5, 0.5)[-layout.ndim :], "um"
    if layout.ndim == 2 and quantity_of(text)[0] >= 1:  # metres or hectares: it should be a map
        missing, spacing, unit = "georeferencing or scale", (10, 10), "m"
    lack = f"its unit {header.unit!r} is no known length" if header.unit else f"it has no {missing}"
    remedy = f"give a pixel's size, as in {spelled('spacing', spacing)} {spelled('unit', unit)}"
    if header.transform:
        remedy = f"name the unit of its map, as in {spelled('unit', 'm')}"
    raise ValueError(
        f"{spelled(name, text)} cannot be converted for this image, as {lack}: {remedy}, or give a "
        "number of pixels"
    )


def _sizes_in_metres(header: Picture, layout: Layout) -> np.ndarray | None:
    """Rows: a pixel's area or volume, then its side along each axis. Columns: places on a map."""
    metres = metres_in(header.unit)
    if header.transform and layout.ndim == 2:
        from bmsseg.measure.ground import ground_scale

        if scale := ground_scale(header, layout.shape[1:]):
            sizes = scale.sizes.reshape(3, -1)
            return sizes[:, sizes[0] > 0]
        own = map_pixel_in_metres(header)
        return None if own is None else own[:, None]
    if not (metres and header.spacing and len(header.spacing) == layout.ndim):
        return None
    sides = np.multiply(header.spacing, metres)
    return np.append(sides.prod(), sides)[:, None]


def with_given_scale(header: Picture, options: Options) -> Picture:
    """`spacing` replaces the file's, and keeps its unit unless `unit` names another."""
    if header.geotags and (header.transform or not options.unit):
        if options.unit and header.unit:
            raise ValueError(
                f"the image's georeferencing gives the scale: leave out {spelled('unit')}"
            )
        return replace(header, unit=options.unit) if options.unit else header
    if options.unit and not options.spacing and (metres_in(header.unit) or not header.spacing):
        raise ValueError(
            f"{spelled('unit', options.unit)} names the unit of spacing: give that too, as "
            f"in {spelled('spacing', (0.5, 0.5))}"
        )
    if not (options.spacing or options.unit):
        return header
    spacing = tuple(options.spacing or header.spacing or ())
    return replace(header, spacing=spacing, unit=options.unit or header.unit)

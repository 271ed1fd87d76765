"""Clean the draft regions of a window: dissolve rims, refine boundaries, and keep lines whole."""

from collections.abc import Sequence

import numpy as np

from bmsseg.regions.canvas import lay_canvas
from bmsseg.regions.diagonals import thicken_diagonals
from bmsseg.regions.flooding import flood_rims
from bmsseg.regions.palette import Palette
from bmsseg.regions.refining import refine, voters_for
from bmsseg.regions.rims import find_rims


def clean(
    labels: np.ndarray,
    palette: Palette,
    colours: np.ndarray,
    radii: Sequence[float],
) -> np.ndarray:
    """New labels, of which each may be in several pieces or in none."""
    if labels.flat[0] == labels.flat[-1] and labels.min() == labels.max():
        return labels
    finest = tuple(radius * palette.finest_scale for radius in radii)
    margins = np.abs(voters_for(finest)).max(0).clip(1).tolist()
    canvas = lay_canvas(labels, colours, radii, margins)
    flood_rims(canvas, palette, find_rims(canvas, palette))
    refine(canvas._replace(radii=finest), palette)
    cleaned = canvas.raster()
    thicken_diagonals(cleaned, palette)
    return cleaned

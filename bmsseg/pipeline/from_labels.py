"""`from_labels`"""

from collections.abc import Sequence
from os import PathLike
from typing import Any

from bmsseg.inputs.pictures import as_picture
from bmsseg.io.messages import printable
from bmsseg.io.opening import open_image
from bmsseg.io.read import load
from bmsseg.io.read_options import ReadOptions
from bmsseg.options import Options
from bmsseg.pipeline.other_labels import result_of_labels
from bmsseg.pipeline.segmentation import Segmentation


def from_labels(
    labels: Any,
    image: Any = None,
    *,
    mask: Any = None,
    channel_axis: int | None = -1,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
) -> Segmentation:
    """Take labels that another program made, to measure, select, grow or draw them.

    Parameters
    ----------
    labels : array, Picture, Segmentation or path
        Whole numbers, which are kept, with 0 for the background; or colours, or a binary mask. A
        path may also lead to Fiji's ROIs, GeoJSON, labelme's JSON, a GeoPackage, a shapefile, or a
        folder with one mask for each object.
    image : array, DataArray, PIL image, Picture or path, optional
        Of the labels' size. Without it, the table has no intensities. Outlines need it.
    mask, channel_axis, spacing, unit : optional
        As for `segment`.

    Returns
    -------
    Segmentation
        It has no merge tree.

    Examples
    --------
    >>> import bmsseg
    >>> table = bmsseg.from_labels([[7, 7, 0, 3]], [[10, 20, 0, 5]]).table()
    >>> table["label"].tolist(), table["area"].tolist(), table["mean_1"].tolist()
    ([3, 7], [1, 2], [5.0, 15.0])
    """
    options = Options(min_size=0, mask=mask, channel_axis=channel_axis, spacing=spacing, unit=unit)
    reading = ReadOptions(guess_depth=len(options.spacing or ()) == 3)
    if isinstance(image, str | PathLike):
        image = load(open_image(image, reading), image, reading.max_pixels)
    name = printable(labels) if isinstance(labels, str | PathLike) else "labels"
    picture = None if image is None else as_picture(image, options)
    return Segmentation(result_of_labels(labels, name, picture, options, reading))

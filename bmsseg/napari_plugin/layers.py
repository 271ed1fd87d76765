"""From napari's image layers to a `Picture`, and from labels back to where those layers lie."""

from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np

from bmsseg.base.units import in_one_unit, in_seconds
from bmsseg.image.arrays import letters_of
from bmsseg.image.picture import Picture
from bmsseg.io.read_options import MAX_PIXELS

_AXES = {
    2: ["YX"],
    3: ["ZYX", "TYX", "CYX", "YXC"],
    4: ["TZYX", "CZYX", "ZCYX", "TCYX", "ZYXC", "TYXC"],
    5: ["TZCYX", "TCZYX", "TZYXC"],
}
_USUAL_CHANNELS = 4  # an axis no longer than this is taken for channels
_COLOURS_IN_TURN = 6  # napari gives so many channels a colour of their own


def axes_choices(layer: Any) -> list[str]:
    """What a layer's axes may be, the likeliest first."""
    choices = [axes for axes in _AXES.get(layer.ndim, []) if not (layer.rgb and "C" in axes)]
    named, shape = letters_of(layer.axis_labels), layer.level_shapes[0]

    timed = [in_seconds((1, unit)) is not None for unit in _units(layer)]

    def likelihood(axes: str) -> tuple[bool, bool, int]:
        channels = "C" in axes and (1 if shape[axes.find("C")] <= _USUAL_CHANNELS else -1)
        return axes == named, "T" in axes and timed[axes.find("T")], channels

    return sorted(choices, key=likelihood, reverse=True)


def channels_of(layer: Any, images: Iterable[Any]) -> list[Any]:
    """napari splits an image's channels into layers, and blends all but the first by adding."""
    groups: list[list[Any]] = []
    for other in images:
        if other is layer or _lie_alike(other, layer):
            if groups and _is_next_channel(other, groups[-1]):
                groups[-1].append(other)
            else:
                groups.append([other])
    own = next(group for group in groups if any(other is layer for other in group))
    return [other for other in own if other is layer or other.visible]


def _lie_alike(first: Any, second: Any) -> bool:
    return (
        not (first.rgb or second.rgb)
        and first.data.shape == second.data.shape
        and np.array_equal(_corners(first), _corners(second))
    )


def _is_next_channel(layer: Any, earlier: list[Any]) -> bool:
    colours = {other.colormap.name for other in earlier} - {"gray"}
    again = layer.colormap.name in colours and len(earlier) < _COLOURS_IN_TURN
    return (
        layer.blending == "additive" and layer.source.path == earlier[0].source.path and not again
    )


def _corners(layer: Any) -> np.ndarray:
    """Where the first pixel lies in the world, and then its neighbour along each axis."""
    return np.array([layer.data_to_world(at) for at in np.eye(layer.ndim + 1)[:, 1:]])


def _units(layer: Any) -> list[str | None]:
    return [None if (name := f"{u:~}") in ("px", "pixel", "") else name for u in layer.units]


def _placing(layer: Any, left_out: int | None, scale: np.ndarray) -> dict[str, Any]:
    """What puts a new layer in the same place, perhaps without one of the axes."""
    kept = [axis for axis in range(layer.ndim) if axis != left_out]
    placing = {
        "scale": scale[kept],
        "translate": layer.translate[kept],
        "rotate": layer.rotate[np.ix_(kept, kept)],
        "affine": layer.affine.affine_matrix[np.ix_([*kept, -1], [*kept, -1])],
        "units": tuple(layer.units[axis] for axis in kept),
    }
    return placing | ({"shear": layer.shear} if left_out is None else {})


def split_channels(viewer: Any, layer: Any, axes: str) -> list[Any]:
    """Show each channel as a layer of its own, in place of this one. No pixel is copied."""
    axis = axes.find("C")
    added = viewer.add_image(
        list(layer.data) if layer.multiscale else layer.data,
        channel_axis=axis,
        name=[f"{layer.name} {band + 1}" for band in range(layer.data.shape[axis])],
        axis_labels=tuple(axes.replace("C", "").lower()),
        rgb=False,
        **_placing(layer, axis, layer.scale),
    )
    layer.visible = False
    return added


class LayerSource:
    """What one run reads. It is made on the interface's thread, and loaded on another."""

    def __init__(self, layers: list[Any], axes: str | None) -> None:
        first = layers[0]
        if not axes:
            raise ValueError(f"{first.name} has too many axes: take a part of it as a new layer")
        small = [n for n, shape in enumerate(first.level_shapes) if prod(shape) <= MAX_PIXELS]
        if not small:
            raise ValueError(f"{first.name} is too large for memory: use 'bmsseg segment --tiled'")
        self.resolution, self._axes, self._rgb = small[0], axes, first.rgb
        self._arrays = [each.data[small[0]] if each.multiscale else each.data for each in layers]
        self._names = tuple(each.name for each in layers) if layers[1:] else None
        scale = first.scale * first.downsample_factors[small[0]]
        corners = _corners(first)
        sides = (
            np.linalg.norm(corners[1:] - corners[0], axis=1) * first.downsample_factors[small[0]]
        )
        self._lengths = dict(
            zip(axes, zip(sides.round(12).tolist(), _units(first), strict=True), strict=True)
        )
        # napari aligns layers by their last axes, so only a first axis can be left out.
        self.placing = _placing(first, 0 if axes[0] == "C" else None, scale)
        lengths = [self._lengths[letter] for letter in "ZYX" if letter in axes]
        spacing, self._unit = in_one_unit(lengths)
        given = tuple(side for side, _ in lengths)
        unset = set(given) == {1} and not self._unit  # napari's own default
        self._spacing = None if unset else spacing or given
        self.lacks_depth = unset and "Z" in axes and first.data.shape[axes.find("Z")] > 1

    def load(self) -> Picture:
        axis, mask = self._axes.find("C"), None
        arrays = [np.asarray(array) for array in self._arrays]
        if self._rgb:
            pixels = arrays[0][..., :3]
            mask = arrays[0][..., 3] > 0 if arrays[0].shape[-1] == 4 else None
        else:
            bands = [a[..., None] if axis < 0 else np.moveaxis(a, axis, -1) for a in arrays]
            pixels = np.concatenate(bands, -1) if bands[1:] else bands[0]
        return Picture(
            pixels=pixels,
            mask=mask,
            channel_axis=-1,
            time_axis=0 if "T" in self._axes else None,
            band_names=self._names if len(arrays) == pixels.shape[-1] else None,
            spacing=self._spacing,
            unit=self._unit,
            interval=in_seconds(self._lengths.get("T")),
        )

    def as_layer(self, labels: np.ndarray) -> np.ndarray:
        """Where channels lie between other axes, each of them shows the labels."""
        if (axis := self._axes.find("C")) <= 0:
            return labels
        return np.expand_dims(labels, axis).repeat(self._arrays[0].shape[axis], axis)

    def as_tracks(self, table: dict[str, np.ndarray]) -> tuple[np.ndarray, dict[int, list[int]]]:
        """Rows of a track and its place in the labels' layer; and the parent of each daughter."""
        names = {"T": "frame", "Z": "centroid_z", "Y": "centroid_y", "X": "centroid_x"}
        labels, axes = table["label"], self._axes.removeprefix("C")
        columns = [table[names[axis]] if axis in names else 0 * labels for axis in axes]
        pairs = zip(labels.tolist(), table["parent"].tolist(), strict=True)
        return np.column_stack([labels, *columns]), {t: [parent] for t, parent in pairs if parent}

    def from_layer(self, scribbles: Any) -> np.ndarray:
        """A copy."""
        axis, array = self._axes.find("C"), np.asarray(scribbles)
        return array.max(axis) if axis >= 0 and array.ndim == len(self._axes) else array.copy()

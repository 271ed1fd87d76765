"""Take from each plane of a stack the light that came from other planes.

Without a pinhole, a microscope draws each object out along z, and crowded ones run together.
"""

from collections.abc import Sequence

import numpy as np

from bmsseg.networks.resizing import resized_volume
from bmsseg.objects.cleaning import View

# In the network's pixels:
_CUBE = 4  # sharpness is measured between cubes of this side, which hold little noise
_REACH = 14  # of each of two running means along z: over half of a usual object
# Sharpness along z against that within a plane, and the share of the haze that then goes. Balls
# have 1, confocal stacks about 0.5, and widefield ones 0.2.
_SHARPNESS, _SHARES = (0.2, 0.45), (0.65, 0)


def clear_views(views: Sequence[View], sides: Sequence[float]) -> tuple[list[View], float]:
    """The planes of a volume. `sides` are those of their voxels, in the network's pixels."""
    mask = None if views[0].mask is None else np.array([view.mask for view in views])
    values, share = without_haze(np.stack([view.values for view in views]), mask, sides)
    return [view._replace(values=own) for view, own in zip(views, values, strict=True)], share


def without_haze(
    volume: np.ndarray, mask: np.ndarray | None, sides: Sequence[float]
) -> tuple[np.ndarray, float]:
    """Planes × rows × columns × bands, and the share of their haze that went, if any."""
    used = volume.reshape(-1, volume.shape[-1]) if mask is None else volume[mask]
    if not len(used):
        return volume, 0.0
    middle = np.median(used[:: len(used) // 4096 | 1], 0).astype(np.float32)
    with np.errstate(over="ignore", invalid="ignore"):  # masked voxels may hold anything
        light = (volume - middle).astype(np.float32, copy=False)
    if mask is not None:
        light[~mask] = 0
    if not (share := np.interp(_sharpness(light, mask, sides), _SHARPNESS, _SHARES)):
        return volume, 0.0
    reach = max(round(_REACH / sides[0]), 1)
    return volume - np.float32(share) * _running_mean(_running_mean(light, reach), reach), float(
        share
    )


def _sharpness(light: np.ndarray, mask: np.ndarray | None, sides: Sequence[float]) -> float:
    cube = max(_CUBE, sides[0])
    shape = [max(round(n * side / cube), 1) for n, side in zip(light.shape, sides, strict=False)]
    cubes = resized_volume(light, shape).astype(float)
    if mask is not None:  # its edge is not the specimen's
        cubes[resized_volume(mask[..., None].astype("f4"), shape)[..., 0] < 0.999] = np.nan
    steps = [np.diff(cubes, axis=axis) ** 2 for axis in range(3)]
    along, *across = (np.nansum(each) / max(np.isfinite(each).sum(), 1) for each in steps)
    return float(2 * along / sum(across)) if sum(across) and shape[0] > 1 else 1.0


def _running_mean(light: np.ndarray, reach: int) -> np.ndarray:
    """Beyond the stack there is no light, so a thin one keeps its objects."""
    means, total = np.empty_like(light), light[:reach].sum(0)
    for z in range(len(light)):
        if z + reach < len(light):
            total += light[z + reach]
        np.divide(total, 2 * reach + 1, out=means[z])
        if z >= reach:
            total -= light[z - reach]
    return means

"""What sets the exact iteration apart from the fast one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsseg.core.kernels import Kernel

FAST_STEPS = 8  # fewer cost the tree covering, and later ones only creep across flat areas
FAST_TOGETHER = 0.5  # points this close all but always end in one cluster
_FAST_STILL = 1e-4  # just above float32 rounding across a block
_EXACT_STILL = 1e-12
_EXACT_STEPS = 1000


class Schedule(NamedTuple):
    """All distances are in bandwidths."""

    kernel: Kernel
    exact: bool
    reach: float  # neighbours beyond this are ignored
    together: float  # points within this are fused
    still: float  # a move within this is rounding
    max_steps: int


class Watch(NamedTuple):
    """What the caller wants to hear of a run."""

    trace: bool = False
    trajectories: bool = False
    on_step: Callable[[int], None] | None = None


def fast_schedule(kernel: Kernel, max_iter: int | None) -> Schedule:
    steps = FAST_STEPS if max_iter is None else max_iter
    return Schedule(kernel, False, kernel.fast_reach, FAST_TOGETHER, _FAST_STILL, steps)


def exact_schedule(kernel: Kernel, max_iter: int | None, points: np.ndarray) -> Schedule:
    extent = float(np.abs(points).max(initial=0))
    rounding = max(_EXACT_STILL, 16 * float(np.spacing(extent)))
    # A front crosses an even spread of points at about a bandwidth every two steps.
    default_steps = _EXACT_STEPS + min(int(2 * extent), 9 * _EXACT_STEPS)
    steps = default_steps if max_iter is None else max_iter
    return Schedule(kernel, True, kernel.reach, rounding, rounding, steps)

"""Settle what each stored axis is: by the file, by the user, or by a guess that is told."""

from collections.abc import Sequence

from bmsseg.base.errors import UnreadableError
from bmsseg.base.picture_parts import MOST_BANDS
from bmsseg.io.messages import notice
from bmsseg.io.read_options import ReadOptions

_FEW = 4  # so short an axis is more likely channels than anything else
_MEANINGS = {"T": "time", "Z": "depth", "C": "bands"}


def settle_axes(axes: str, shape: Sequence[int], options: ReadOptions) -> tuple[str, bool]:
    """A capital for each axis, or "-" where it is dropped; and whether the file had named them.

    Axes of length 1 are dropped, but for Y and X, and so are positions.
    """
    named, wanted = axes.isupper() and "Q" not in axes, options.axes
    axes = axes or "Q" * len(shape)
    plane = [i for i, axis in enumerate(axes) if axis in "YX"]
    kept = [i for i, n in enumerate(shape) if i in plane or (n > 1 and axes[i] != "P")]
    if not plane and (len(kept) < 2 or (wanted and len(wanted) == len(shape))):
        kept = list(range(len(shape)))
    own, lengths = "".join(axes[i] for i in kept), tuple(shape[i] for i in kept)
    if wanted:
        letters = _as_wanted(own, lengths, wanted, named)
    else:
        letters = _guessed(own, lengths, options)
        if not (options.guess_depth or options.likely_timed or options.project) and any(
            was == "Q" and now in "TZ" for was, now in zip(own, letters, strict=True)
        ):
            raise UnreadableError(
                f"it does not say whether its shape {lengths} holds planes or frames; say so with "
                f"--axes, such as {letters.replace('S', 'C')} (axes in read_image), where T is "
                "time, Z depth and C bands"
            )
        if not options.as_stored and letters != own and (plane or len(lengths) > 2):
            taken = ", ".join(f"{a} is {_MEANINGS[a]}" for a in _MEANINGS if a in letters)
            notice(
                f"it does not say what all its axes are, so the shape {lengths} is taken as "
                f"{letters.replace('S', 'C')} ({taken}); if not, say so with --axes (axes in "
                "Python), where T is time, Z depth and C bands"
            )
    by_axis = dict(zip(kept, letters, strict=True))
    return "".join(by_axis.get(i, "-") for i in range(len(shape))), named


def _guessed(axes: str, shape: tuple[int, ...], options: ReadOptions) -> str:
    if "Y" not in axes:  # a bare array is read as `segment` would, unless a stack is expected
        if not (options.likely_timed or options.project):
            return {2: "YX", 3: "YXC", 4: "ZYXC"}[len(axes)]
        axes = axes[:-2] + "YX"
    # tifffile stores any array as pages of its last two axes, even if the last one is bands.
    if axes.endswith("QYX") and shape[-1] <= MOST_BANDS and shape[-1] * 2 <= min(shape[-3:-1]):
        axes = axes[:-3] + "YXC"
    letters, unknown = list(axes.upper()), [i for i, axis in enumerate(axes) if axis == "Q"]
    if unknown[1:] and not {"C", "S"} & set(letters):
        shortest = min(unknown[::-1], key=shape.__getitem__)
        if shape[shortest] <= _FEW or len(unknown) > 2:
            letters[shortest] = "C"
            unknown.remove(shortest)
    order = "TZ" if options.likely_timed and len(unknown) == 1 else "ZT"
    for axis in reversed(unknown):
        letters[axis] = next((letter for letter in order if letter not in letters), "C")
    return "".join(letters)


def _as_wanted(axes: str, shape: tuple[int, ...], wanted: str, named: bool) -> str:
    """The user may leave out the bands that the file has named, and name bands that it lacks."""
    bands = [i for i, axis in enumerate(axes) if axis in "CS"]
    if len(wanted) > len(axes):
        wanted = wanted.replace("C", "").replace("S", "")
    spared = next((s for s in ([], bands[-1:], bands) if len(axes) - len(s) == len(wanted)), None)
    if spared is None:
        raise UnreadableError(
            f"--axes {wanted} names {len(wanted)} axes, but its shape is {shape}"
            + (f", as {axes.replace('S', 'C')}" if named else "")
        )
    free = [i for i in range(len(axes)) if i not in spared]
    if named:  # rows and columns stay; XYZT is the same order from its other end
        wanted = wanted[::-1] if wanted.index("X") < wanted.index("Y") else wanted
        free = [i for i in free if axes[i] not in "YX"]
        wanted = wanted.replace("Y", "").replace("X", "")
    letters = list(axes)
    for axis, letter in zip(free, wanted, strict=True):
        letters[axis] = ("S" if axes[axis] == "S" else "C") if letter in "CS" else letter
    return "".join(letters)

"""`tune`: change one option at a time, and try every level on each tree."""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple, Unpack

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bmsseg.base.errors import warn
from bmsseg.base.keywords import lists_keywords
from bmsseg.base.options import SHIPPED_MODELS, SWITCH, Options, check_sizes, given_options
from bmsseg.base.threads import in_threads
from bmsseg.image.frame import as_frame
from bmsseg.image.value_range import scale_and_offset
from bmsseg.io.messages import about
from bmsseg.io.read_options import ExampleKeywords, ReadOptions, read_options
from bmsseg.learn.examples import Example, hold_out, load_examples, median_diameter, thinned
from bmsseg.learn.scoring import Scores, least_gain, overlaps, pooled, scores_of
from bmsseg.objects.plan import AmbiguousError
from bmsseg.pipeline.resolving import loaded_layers, pixel_maps, resolve
from bmsseg.pipeline.run import run_pipeline

Changes = dict[str, Any]

_START: Changes = {"hs": 8.0, "hr": 0.035, "criterion": "contrast"}
_LEVELS = [0.0, *np.round(1 / (1 + np.exp(-np.arange(-5, 3.5, 0.15))), 3).tolist()]
_SMOOTHING = 2  # levels; the score jumps with single objects
_MOST_PIXELS = 16 * 2**20
_SECONDS = 80  # no trial starts later
_FEWEST_TO_HOLD_OUT = 4


class Tuning(NamedTuple):
    options: Changes
    before: float
    after: float
    held_out: int  # examples; without any, the scores are of those that were tuned on


class _Trial(NamedTuple):
    changes: Changes
    level: float
    f1: float


@lists_keywords(Options, ReadOptions)
def tune(
    images: Any, truths: Any, partial: bool = False, **options: Unpack[ExampleKeywords]
) -> dict[str, Any]:
    """Find the options of `segment` that best reproduce some labelled images.

    Any option of `segment` that you give is kept as it is, even at its default.

    Parameters
    ----------
    images, truths : a list of arrays or paths, or a folder; or one image and its labels
        Labels are numbers, colours or a binary mask. Files pair by name.
    partial : bool, default False
        0 in the truth means unlabelled, not background.
    max_pixels, **options
        How to read files, as for `read_image` and with its defaults.

    Returns
    -------
    dict
        For `segment(image, **options)`.

    Examples
    --------
    >>> import bmsseg, numpy as np
    >>> image = np.zeros((40, 60), np.uint8)
    >>> image[10:30, 20:40] = 200
    >>> truth = 1 + (image > 0)
    >>> options = bmsseg.tune(image, truth, min_size=10)
    >>> bmsseg.score(bmsseg.segment(image, **options), truth)["f1"]
    1.0
    """
    partial, base = SWITCH.check("partial", partial), given_options(**options)
    examples = load_examples(images, truths, base, read_options(**options))
    return search(examples, partial, base, options.keys()).options


def search(
    examples: Sequence[Example], partial: bool, base: Options, fixed: Collection[str]
) -> Tuning:
    """`fixed` names the options of `base` that the user gave."""
    enough = sum(example.truth.any() for example in examples) >= _FEWEST_TO_HOLD_OUT
    kept, held = hold_out(examples, 0.25) if enough else (examples, [])
    kept, held = thinned(kept, _MOST_PIXELS), thinned(held, _MOST_PIXELS // 2)
    best = _best_trial(kept, partial, base, fixed)
    changes: Changes = best.changes | ({"level": best.level} if best.level else {})
    before, after = (
        pooled(_scores(held or kept, partial, _changed(base, each, fixed), [None])[0])["f1"]
        for each in ({}, changes)
    )
    chosen = {name: getattr(base, name) for name in fixed if hasattr(base, name)} | changes
    names = [each.name for each in fields(Options) if each.name not in ("workers", "progress")]
    return Tuning({n: chosen[n] for n in names if n in chosen}, before, after, len(held))


def _changed(base: Options, changes: Changes, fixed: Collection[str]) -> Options:
    """As `segment` will take them."""
    implied: Changes = (
        {"min_size": "auto"} if "model" in changes and "min_size" not in fixed else {}
    )
    return replace(base, **implied | changes)


def _best_trial(
    examples: Sequence[Example], partial: bool, base: Options, fixed: Collection[str]
) -> _Trial:
    deadline, report = time.monotonic() + _SECONDS, base.progress or (lambda done, total: None)
    margin = least_gain(sum(int(example.truth.max()) for example in examples))

    def trial(changes: Changes) -> _Trial:
        options = _changed(base, changes, fixed)
        free = not (options.model or options.wants_cut or options.exclude_border)
        rows = _scores(examples, partial, options, _LEVELS if free else [None])
        curve = gaussian_filter1d([pooled(row)["f1"] for row in rows], _SMOOTHING, mode="nearest")
        return _Trial(changes, _LEVELS[curve.argmax()], curve.max())

    def allowed(changes: Changes) -> bool:
        try:
            options = replace(base, **changes)
            options.check_given(name for name in fixed if hasattr(base, name))
            check_sizes(options.min_size, options.max_size, objects=bool(options.model))
        except ValueError:
            return False
        return not set(changes) & set(fixed)

    unit = min(examples[0].layout.spacing[-examples[0].layout.ndim :])
    start = _START | {"hs": _START["hs"] * unit}
    best = trial({name: value for name, value in start.items() if allowed({name: value})})
    walks = list(_walks(examples, base, unit))
    for done, walk in enumerate(walks):
        report(done + 1, len(walks) + 1)
        for step in walk:  # for as long as it gains
            changes = step if "model" in step else best.changes | step
            if not allowed(changes):
                break
            if time.monotonic() > deadline:
                warn(
                    "the search ran out of time: give fewer or smaller examples to try all options"
                )
                return best
            try:
                tried = trial(changes)
            except ValueError as error:
                if not isinstance(error.__cause__, AmbiguousError):
                    raise
                warn(f"a model was left out of the search, since {error.__cause__}")
                break
            if tried.f1 <= best.f1 + margin:
                break
            best = tried
    return best


def _walks(examples: Sequence[Example], base: Options, unit: float) -> Iterator[list[Changes]]:
    """Each leads away from the start in one direction. The most promising come first."""

    def along(name: str, *values: Any) -> list[Changes]:
        return [{name: value} for value in values]

    grey_or_colour = all(len(example.layout.bands) in (1, 3) for example in examples)
    pictures = grey_or_colour and all(example.layout.ndim == 2 for example in examples)
    yield along("hr", 0.1, 0.2, 0.4)
    if grey_or_colour:  # Lab clips, and so flattens texture within bright or dark objects
        low, darker, brighter, high = _quantiles(examples, base, [0, 1 / 3, 2 / 3, 1])
        for ends in (low, brighter), (darker, high):
            yield [{"value_range": ends, "color_space": "lab"}] if ends[0] < ends[1] else []
    yield along("hs", 4 * unit, 2 * unit)
    yield along("hs", 16 * unit, 32 * unit)
    if pictures:
        yield along("criterion", "learned")
    yield along("hr", 0.018, 0.009)
    if grey_or_colour:
        yield from ([{"model": name}] for name in SHIPPED_MODELS)
    yield along("diameter", float(max(round(median_diameter(examples)), 4)))
    yield along("min_size", 80, 320, 1280)
    yield along("min_size", 5)


def _quantiles(examples: Sequence[Example], base: Options, shares: list[float]) -> list[float]:
    samples, layers = [], loaded_layers(base)
    for example in examples:
        frame = as_frame(example.picture, example.layout, pixel_maps(layers, example.picture, base))
        values = frame.chosen_bands() if frame.mask is None else frame.chosen_bands()[frame.mask]
        scale, offset = scale_and_offset(example.picture, example.layout)
        samples.append((values.reshape(-1, values.shape[-1])[::7] * scale + offset).ravel())
    return [float(f"{value:.5g}") for value in np.quantile(np.concatenate(samples), shares)]


def _scores(
    examples: Sequence[Example], partial: bool, options: Options, levels: Sequence[float | None]
) -> list[Sequence[Scores]]:
    """Levels × examples. A level of None leaves the result as it is."""
    own = replace(options, progress=None, workers=1 if examples[1:] else options.workers)
    layers = loaded_layers(options)

    def of_example(example: Example) -> list[Scores]:
        with about(example.name):
            result = run_pipeline(resolve(example.picture, own, layers=layers))
        table = overlaps(result.labels(), example.truth)
        cuts = (
            table.relabelled(result.tree().hierarchy.cut(None, at)) if at else table
            for at in levels
        )
        return [scores_of(cut, partial) for cut in cuts]

    return list(zip(*in_threads(of_example, examples, options.workers), strict=True))

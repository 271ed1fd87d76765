"""`train`: go on fitting a model, on a user's examples and for a given time."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from bmsseg.base.errors import first_few, require, warn
from bmsseg.base.keywords import lists_keywords
from bmsseg.base.machine import available_cores
from bmsseg.base.options import MINUTES, SHIPPED_MODELS, ModelName, Options, ProgressCallback
from bmsseg.image.frame import PixelMaps, as_frame
from bmsseg.io.messages import about
from bmsseg.io.read_options import ReadKeywords, ReadOptions, read_options
from bmsseg.io.stamps import content_of_arrays
from bmsseg.io.writers.atomic import check_replaceable
from bmsseg.io.writers.replacing import replacing_file
from bmsseg.labels.executor import ThreadExecutor
from bmsseg.learn.crops import (
    Crop,
    LabelledImage,
    cut,
    from_the_side,
    labelled_planes,
    random_factor,
    reexposed,
    sections_of,
)
from bmsseg.learn.examples import (
    Example,
    busiest_parts,
    hold_out,
    hold_out_strips,
    load_examples,
    median_diameter,
)
from bmsseg.learn.scoring import least_gain, overlaps, pooled, scores_of
from bmsseg.objects import method, stains
from bmsseg.objects.cleaning import as_one_plane
from bmsseg.objects.model import Model, read_model, write_model
from bmsseg.objects.plan import check_bands, check_spacing, make_plan, scale_of
from bmsseg.objects.sizing import zoom_for
from bmsseg.pipeline.resolving import parameters_of

_RATE = 0.006
_DIAMETERS = 12, 40  # pixels; images are resized so that the network sees objects within these
_VARIED = 2.5  # where the examples' objects differ so much in size, a model finds each image's
_HELD_SHARE, _MOST_HELD_PIXELS = 0.15, 4 * 2**20
_MANY_EXAMPLES, _NARROWEST_STRIP = 8, 32  # of fewer, strips are held out, so that all can teach
_SIDE_VIEWS = 0.3  # the share of crops in which a labelled plane is made to look like one
_FIRST_CHECK, _BETWEEN_CHECKS = 3, 15  # seconds


class Check(NamedTuple):
    """A state of the fit, and its scores on what was held out."""

    start: str  # the name of the model that it began with
    step: int
    model: Model
    scores: dict[str, float]

    @property
    def f1(self) -> float:
        return self.scores["f1"]


@lists_keywords(ReadOptions)
def train(
    images: Any,
    truths: Any,
    output: str | PathLike[str],
    minutes: float = 10,
    *,
    model: ModelName | str | PathLike[str] | None = None,
    bands: Sequence[int | str] | None = None,
    channel_axis: int | None = -1,
    spacing: float | Sequence[float] | None = None,
    workers: int | None = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[ReadKeywords],
) -> dict[str, float]:
    """Fit a model for `segment(image, model=output)`. It needs the extra `train`.

    Parameters
    ----------
    images, truths : a list of arrays or paths, or a folder; or one image and its labels
        Every object must be labelled, by numbers, colours or a binary mask. Files pair by name.
        Of a volume, a few planes are enough, with the others left at 0.
    output : path
        It always holds the best state so far, which an interruption therefore keeps.
    minutes : float, default 10
        How long to fit.
    model : name or path, optional
        The model to start from: "nuclei", "particles", "cells" or a file. By default it is the
        one of those three that scores best.
    bands, channel_axis, spacing, workers, progress
        As for `segment`, and with its defaults. `progress` counts seconds.
    max_pixels, **options
        How to read files, as for `read_image` and with its defaults.

    Returns
    -------
    dict
        As from `score`, for the examples that were held out.

    Examples
    --------
    >>> import bmsseg, numpy as np, tempfile
    >>> truth = np.kron(np.arange(1, 17).reshape(4, 4), np.pad(np.ones((14, 14), int), 9))
    >>> images, truths = [200 * np.uint8(truth > 0)] * 2, [truth] * 2
    >>> path = f"{tempfile.mkdtemp()}/squares.npz"
    >>> scores = bmsseg.train(images, truths, path, minutes=0.02)
    >>> bmsseg.segment(images[0], model=path).labels.shape
    (128, 128)
    """
    chosen = Options(
        model=model,
        bands=bands,
        channel_axis=channel_axis,
        spacing=spacing,
        workers=workers,
        progress=progress,
    )
    minutes, reading = MINUTES.check("minutes", minutes), read_options(**options)
    _, best = fit_examples(images, truths, Path(output).expanduser(), minutes, chosen, reading)
    return best.scores


def fit_examples(
    images: Any,
    truths: Any,
    output: Path,
    minutes: float,
    options: Options,
    reading: ReadOptions,
    tell: Callable[[Check, bool], None] = lambda check, saved: None,
) -> tuple[Check, Check]:
    """The state before, and the one that `output` holds."""
    began, report = time.monotonic(), options.progress or (lambda done, total: None)
    check_replaceable(output, "model", ".npz")
    names = [str(options.model)] if options.model else SHIPPED_MODELS
    given = {name: read_model(name) for name in names}
    options = replace(options, model=None, min_size="auto", progress=None)
    examples = [_checked(e, options) for e in load_examples(images, truths, options, reading)]
    paths = [Path(each) for each in (images, truths) if isinstance(each, str | PathLike)]
    arrays = (array for each in examples for array in (each.picture.pixels, each.truth))
    content = content_of_arrays(arrays)
    starts = {name: _adapted(model, examples, options) for name, model in given.items()}
    # PyTorch's threads spin while they wait, which beside any other work makes a fit crawl.
    os.environ.setdefault("GOMP_SPINCOUNT", "5000")
    torch = require("torch", extra="train", purpose="training")
    from bmsseg.learn.trainer import Trainer, VoteLoss

    kept, held = _split(examples)
    befores = {name: _as_given(starts[name], given[name], examples) for name in names}
    tried = [Check(name, 0, each, _scores(each, held, options)) for name, each in befores.items()]
    first = best = max(tried, key=lambda check: check.f1)
    start = starts[first.start]
    trainer = Trainer(start.layers, start.weights)
    loss = VoteLoss(_Crops(kept, start), start.bands, start.follows)
    # Loading and compiling count, but never take more than half of the time.
    opening = time.monotonic()
    seconds = max(60 * minutes - (opening - began), 30 * minutes)
    due, written = opening + _FIRST_CHECK, False

    def check(step: int, margin: float) -> None:
        nonlocal best, written
        model = start._replace(weights=trainer.weights())
        now = Check(first.start, step, model, _scores(model, held, options))
        if (better := now.f1 >= best.f1 - margin) or not written:
            best, written = now if better else best, True
            with replacing_file(output, paths, content) as staged:
                write_model(staged, best.model)
            tell(best, True)
        if not better:
            tell(now, False)

    threads, step = torch.get_num_threads(), 0
    torch.set_num_threads(options.workers or available_cores())
    try:
        for step in trainer.fit(loss, _RATE, lambda _: (time.monotonic() - opening) / seconds):
            report(int(min(time.monotonic() - opening, seconds)), round(seconds))
            if due < time.monotonic() < opening + seconds - _FIRST_CHECK:
                check(step, 0)
                due = time.monotonic() + min(_BETWEEN_CHECKS, time.monotonic() - opening)
    finally:
        torch.set_num_threads(threads)
    # The last state has settled, so ties go to it.
    check(step, least_gain(int(first.scores["true"])))
    return first, best


def _as_given(start: Model, given: Model, examples: Sequence[Example]) -> Model:
    """Until a fit beats it, a model of format 1 keeps the exposure that it was fitted to."""
    if all(len(example.layout.bands) in (1, start.bands) for example in examples):
        return start._replace(scaling=given.scaling, grey=start.grey and given.grey)
    return start


def _checked(example: Example, options: Options) -> Example:
    """A volume learns which of its planes were labelled."""
    if example.layout.ndim == 2:
        return example
    with about(example.name, "learn from"):
        check_spacing(example.picture, example.layout, options.spacing)
        planes = labelled_planes(example.truth)
    if planes is not None:
        warn(
            f"{example.name} is labelled only in the planes {first_few(planes.tolist())} (from 0), "
            "so its other planes are taken as unknown, and not as background"
        )
    return example._replace(planes=planes)


def _adapted(model: Model, examples: Sequence[Example], options: Options) -> Model:
    """With the examples' number of bands, and their scale."""
    # Where some example has true colours, the hue of the others may be what tells the objects.
    grey = all(_planes(example, grey=True)[0].shape[-1] == 1 for example in examples)
    bands = 1 if grey else max(len(example.layout.bands) for example in examples)
    if (bands, model.bands) != (1, 3):
        model = model.for_bands(bands)
    model = model._replace(any_stains=False)  # from now on, each band has its meaning
    for example in () if grey else examples:
        with about(example.name, "learn from"):
            check_bands(model, [""] * len(example.layout.bands))
    model = model._replace(
        data=f"{len(examples)} of a user's images; before that, {model.data}",
        scaling="cells",
        grey=grey,
        picked=tuple(options.bands or ()),
    )
    each = [median_diameter([example]) for example in examples if example.truth.any()]
    small, large = np.quantile(each, [0.1, 0.9])
    if model.zoom is None and large > _VARIED * small:
        return model
    diameter = median_diameter(examples)
    seen = float(np.clip(diameter, *_DIAMETERS))
    return model._replace(diameter=seen, zoom=min(seen / diameter, 4))


def _planes(example: Example, grey: bool) -> tuple[np.ndarray, Any]:
    """The pixels that a model sees, as planes, and their mask."""
    frame = as_frame(example.picture, example.layout, PixelMaps())
    pixels, mask = frame.chosen_bands(), frame.mask
    if grey:
        sample = stains.sample_stains(*as_one_plane(pixels, mask), example.truth.size).values
        pixels = stains.as_grey(pixels, stains.grey_weights(sample))
    return pixels, mask


def _split(examples: Sequence[Example]) -> tuple[list[Example], list[Example]]:
    labelled = [example for example in examples if example.truth.any()]
    narrow = any(_HELD_SHARE * max(each.truth.shape[-2:]) < _NARROWEST_STRIP for each in labelled)
    whole = len(labelled) >= (2 if narrow else _MANY_EXAMPLES)
    kept, held = (hold_out if whole else hold_out_strips)(examples, _HELD_SHARE)
    return kept, busiest_parts(held, _MOST_HELD_PIXELS)


def _scores(model: Model, examples: Sequence[Example], options: Options) -> dict[str, float]:
    rows = []
    for _, picture, layout, truth, planes in examples:
        executor = ThreadExecutor(
            [as_frame(picture, layout, PixelMaps())], picture, options.workers
        )
        found = method.run(
            make_plan(parameters_of(options, executor), executor, model), executor, 0
        )
        labels = found.labels.array()
        pairs = (
            [(labels, truth)] if planes is None else zip(labels[planes], truth[planes], strict=True)
        )
        rows += [scores_of(overlaps(*pair)) for pair in pairs]
    return pooled(rows)


class _Crops:
    def __init__(self, examples: Sequence[Example], model: Model) -> None:
        # Each with the zoom that is left to do, and whether it has to stand for side views too.
        self._sources: list[tuple[LabelledImage, float, bool]] = []
        for example in examples:
            (pixels, mask), truth = _planes(example, model.grey), example.truth
            zoom = model.zoom or (zoom_for(model, median_diameter([example])) if truth.any() else 1)
            if example.layout.shape[0] == 1:
                plane, used = as_one_plane(pixels, mask)
                source = LabelledImage.of(plane, truth.reshape(plane.shape[:2]), used)
                self._sources.append((*source.suiting(zoom), False))
                continue
            scale, planes = scale_of(example.layout, zoom), example.planes
            sections = sections_of(pixels, mask, truth, planes, scale)
            self._sources += [(s, 1, scale.side_views and planes is not None) for s in sections]
        counts = np.sqrt([len(source.diameters) + 1 for source, *_ in self._sources])
        self._chances, self._model = counts / counts.sum(), model

    def __call__(self, side: int, rng: np.random.Generator) -> Crop:
        source, zoom, turns = self._sources[rng.choice(len(self._sources), p=self._chances)]
        if self._model.zoom is None and rng.random() < 0.15:  # as the search for the size shows it
            zoom, turns = zoom / rng.uniform(2, 8), False
        crop = cut(source, side, zoom * random_factor(rng, 1.3), rng)
        if turns and rng.random() < _SIDE_VIEWS:
            crop = from_the_side(crop, self._model.diameter, rng)
        return reexposed(crop, rng)

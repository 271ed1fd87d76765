"""Fit the perceptron that orders merges, on the pairs that its own merging comes across."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks import scores
from bmsseg.colour.tree.building import Reader, Sums
from bmsseg.colour.tree.greedy import Merger, merge, start_merging
from bmsseg.colour.tree.hierarchy import Hierarchy, levels_of
from bmsseg.colour.tree.learned import HIDDEN, N_FEATURES, Perceptron, describe, perceptron_for
from bmsseg.labels.tallies import AREA
from bmsseg.render.mean import mean_image
from training.outlines import rescaled

ROUNDS = 3
STEPS = 3000
BATCH = 1024
PAIRS_PER_STAGE = 60
STAGE = 0.7  # pairs are sampled each time the regions have thinned to this share
OUTLINE_FEATURE = 1

Weights = dict[str, np.ndarray]
ReaderFor = Callable[[int, np.ndarray], Reader]  # for an image made from this photograph


class Example(NamedTuple):
    shape: tuple[int, ...]
    sums: Sums
    overlaps: list  # with each annotator


def example(image: np.ndarray, truths: list, read: Reader, **options: object) -> Example:
    labels, sums = scores.tree_sums(image, read, **options)
    return Example(image.shape[:2], sums, scores.overlaps(labels, truths))


def views(index: int, image: np.ndarray, truths: list) -> list[tuple[np.ndarray, list]]:
    """A photograph, and a smaller mirrored copy, which for every second one is grey."""
    small, small_truths = rescaled(image[:, ::-1], [truth[:, ::-1] for truth in truths], 0.75)
    small = cv2.cvtColor(small, cv2.COLOR_RGB2GRAY) if index % 2 else small
    return [(image, truths), (small, small_truths)]


def _photographs(index: int, pair: tuple, reader_for: ReaderFor) -> Iterator[Example]:
    rng, (own, small) = np.random.default_rng(index), views(index, *pair)
    yield example(*own, reader_for(index, own[0]))
    yield example(*small, reader_for(index, small[0]), hr=rng.uniform(0.05, 0.1))
    large, large_truths = rescaled(*own, 2)
    noisy = (large + rng.normal(0, rng.uniform(0, 6), large.shape)).clip(0, 255).astype(np.uint8)
    yield example(noisy, large_truths, reader_for(index, own[0]))


def _drawing(index: int, pair: tuple, reader_for: ReaderFor) -> Example:
    """One annotator's segments in flat colours, where every border counts, however small."""
    step = 3  # shrunken into one corner, they stand for lettering and other small shapes
    source, truth = pair[0].copy(), pair[1][0].copy()
    small = truth[::step, ::step] + truth.max()
    truth[: small.shape[0], : small.shape[1]] = small
    source[: small.shape[0], : small.shape[1]] = pair[0][::step, ::step]
    drawn = mean_image(source, truth, int(truth.max()))
    return example(drawn, [truth], reader_for(index, drawn))


def _start(case: Example, model: Perceptron) -> Merger:
    regions, ends, borders = case.sums
    return start_merging(regions.copy(), ends, borders.copy(), model, None)


def _pairs(case: Example, weights: Weights, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Rows of features, the share of annotators who part the pair, and its smaller area."""
    model = perceptron_for(case.shape, weights)
    state = _start(case, model)
    width = max(each.true.max() for each in case.overlaps) + 1
    table = np.zeros((len(case.sums.regions), len(case.overlaps), width))  # pixels in each segment
    for annotator, (regions, segments, pixels) in enumerate(case.overlaps):
        table[regions, annotator, segments] = pixels
    left = len(table) - 1
    while left > 1:
        owners = state.owners.reshape(-1, 2)
        areas = state.regions[owners, AREA]
        owners = np.take_along_axis(owners, areas.argsort(1), 1)
        live = np.flatnonzero((owners[:, 0] > 0) & (areas.min(1) >= model.min_area))
        chosen = rng.permutation(live)[:PAIRS_PER_STAGE]
        features = np.empty((len(chosen), N_FEATURES), np.float32)
        for row, border in zip(features, chosen, strict=True):
            small, large = owners[border]
            sums = state.regions[small], state.regions[large], state.borders[border]
            describe(*sums, (state.perimeters[small], state.perimeters[large]), model)
            row[:] = model.values[0]
        main = table[owners[chosen]].argmax(-1)
        apart = (main[:, 0] != main[:, 1]).mean(1)
        yield np.column_stack([features, apart, areas[chosen].min(1) * model.pixel**2])
        merged, _ = merge(state, model, max(round(left * (1 - STAGE)), 1))
        for keeper, other in merged:
            table[keeper] += table[other]
        left -= len(merged)


def _train(pairs: np.ndarray, noise: float) -> Weights:
    features, apart, areas = torch.from_numpy(pairs).float().split([N_FEATURES, 1, 1], 1)
    centre, spread = features.mean(0), features.std(0)
    features, importance = (features - centre) / spread, areas.sqrt() / areas.sqrt().mean()
    hidden = [nn.Linear(N_FEATURES, HIDDEN), nn.Linear(HIDDEN, HIDDEN)]
    output = nn.Linear(HIDDEN, 1)
    perceptron = nn.Sequential(hidden[0], nn.ReLU(), hidden[1], nn.ReLU(), output)
    optimiser = torch.optim.AdamW(perceptron.parameters(), weight_decay=0.3, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, STEPS)
    for batch in torch.randint(len(features), (STEPS, BATCH)):
        odds = perceptron(features[batch] + noise * torch.randn(BATCH, N_FEATURES))
        optimiser.zero_grad()
        functional.binary_cross_entropy_with_logits(
            odds, apart[batch], importance[batch]
        ).backward()
        optimiser.step()
        schedule.step()
    with torch.no_grad():
        hidden[0].weight /= spread
        hidden[0].bias -= hidden[0].weight @ centre
        layers = torch.stack([torch.vstack([layer.weight.T, layer.bias]) for layer in hidden])
        return {
            "layers": layers.numpy(),
            "output": torch.cat([*output.weight, output.bias]).numpy(),
        }


def _by_outline_alone() -> Weights:
    """Where fitting starts: the cost is the log of the network's probability of an outline."""
    layers = np.zeros((2, HIDDEN + 1, HIDDEN), np.float32)
    output = np.zeros(HIDDEN + 1, np.float32)
    layers[0, OUTLINE_FEATURE, 0], layers[1, 0, 0], output[0] = -1, 1, -1
    return {"layers": layers, "output": output}


def level_scores(cases: list[Example], weights: Weights) -> np.ndarray:
    """Images × levels × scores."""
    rows = []
    for case in cases:
        model, count = perceptron_for(case.shape, weights), len(case.sums.regions) - 1
        pairs, costs = merge(_start(case, model), model, count - 1)
        hierarchy = Hierarchy(count, pairs, levels_of(costs))
        rows.append([scores.score(case.overlaps, hierarchy.cut(None, at)) for at in scores.LEVELS])
    return np.array(rows)


def _calibrated(weights: Weights, cases: list[Example]) -> Weights:
    """Shift the costs so that level 0.5 gives the best covering."""
    covering = level_scores(cases, weights)[..., 0].mean(0)
    # The top is flat and noisy, so take that of a parabola through all that is near it.
    odds, near = np.log(scores.LEVELS / (1 - scores.LEVELS)), covering > covering.max() - 0.03
    curvature, slope, _ = np.polyfit(odds[near], covering[near], 2)
    print(f"merging: covering {covering.max():.4f} on the training images", flush=True)
    output = weights["output"].copy()
    output[-1] += slope / (2 * curvature)
    return weights | {"output": output}


def fit(data: list, reader_for: ReaderFor, noise: float, drawings: int, seed: int = 0) -> Weights:
    """`noise` blurs the features. So many of the photographs are also made into `drawings`."""
    torch.manual_seed(seed)
    rng = np.random.default_rng(0)
    photographs = [case for each in enumerate(data) for case in _photographs(*each, reader_for)]
    cases = photographs + [_drawing(*each, reader_for) for each in enumerate(data[:drawings])]
    weights, pairs = _by_outline_alone(), []
    for _ in range(ROUNDS):
        pairs += [rows for case in cases for rows in _pairs(case, weights, rng)]
        weights = _train(np.concatenate(pairs), noise)
    return _calibrated(weights, photographs)

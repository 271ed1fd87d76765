"""The forward pass of DINOv2-small (Oquab et al., 2023), a vision transformer.

The weights keep the names that they have in `facebook/dinov2-small`.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bmsseg.base.threads import in_threads

PATCH, WIDTH = 14, 384
_HEADS = 6
_MEAN, _STD = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32)
# Work is shared out in the same pieces for any number of threads, so they change no sum's order.
_PIECES = 4


def describe_patches(
    rgb: np.ndarray, weights: Mapping[str, np.ndarray], after: Sequence[int], workers: int | None
) -> np.ndarray:
    """Rows × columns of patches × `after` × `WIDTH`: the standardised tokens after those layers.

    `rgb` runs from 0 to 1, and its sides are multiples of `PATCH`.
    """

    def each(work: Callable[[Any], np.ndarray], pieces: Sequence[Any]) -> list[np.ndarray]:
        return list(in_threads(work, pieces, workers))

    grid = rgb.shape[0] // PATCH, rgb.shape[1] // PATCH
    tokens, kept = _embedded(rgb, grid, weights), []
    for depth in range(max(after)):
        prefix = f"encoder.layer.{depth}."
        own = {name.removeprefix(prefix): w for name, w in weights.items() if prefix in name}
        heads = np.concatenate(each(partial(_projected, own), np.array_split(tokens, _PIECES)), 2)
        attended = np.concatenate(each(_attended, list(heads)), 1)
        pieces = list(zip(*(np.array_split(x, _PIECES) for x in (tokens, attended)), strict=True))
        tokens = np.concatenate(each(partial(_updated, own), pieces))
        if depth + 1 in after:
            kept.append(_standardised(tokens[1:]))
    return np.stack(kept, 1).reshape(*grid, len(kept), WIDTH)


def _embedded(
    rgb: np.ndarray, grid: tuple[int, int], weights: Mapping[str, np.ndarray]
) -> np.ndarray:
    cut = ((rgb - _MEAN) / _STD).reshape(grid[0], PATCH, grid[1], PATCH, 3)
    patches = cut.transpose(0, 2, 4, 1, 3).reshape(-1, 3 * PATCH**2)
    tokens = _linear(patches, weights, "embeddings.patch_embeddings.projection")
    places = weights["embeddings.position_embeddings"][0]
    side = round((len(places) - 1) ** 0.5)
    rows = _bicubic(side, grid[0]) @ places[1:].reshape(side, -1)
    tokens += (_bicubic(side, grid[1]) @ rows.reshape(-1, side, WIDTH)).reshape(-1, WIDTH)
    return np.concatenate([weights["embeddings.cls_token"][0] + places[0], tokens])


def _bicubic(old: int, new: int) -> np.ndarray:
    """The matrix that resamples as PyTorch does: Keys's kernel with a = −0.75, ends repeated."""
    taps = np.arange(-2, old + 2)
    gap = np.abs(((np.arange(new) + 0.5) * old / new - 0.5)[:, None] - taps)
    near, far = (1.25 * gap - 2.25) * gap**2 + 1, -0.75 * (gap - 1) * (gap - 2) ** 2
    shares = np.where(gap < 1, near, far) * (gap < 2)
    return (shares @ np.eye(old)[taps.clip(0, old - 1)]).astype(np.float32)


def _projected(own: Mapping[str, np.ndarray], tokens: np.ndarray) -> np.ndarray:
    """Heads × (queries, keys, values) × tokens × channels."""
    normed, parts = _normed(tokens, own, "norm1"), ("query", "key", "value")
    each = np.array([_linear(normed, own, f"attention.attention.{part}") for part in parts])
    return each.reshape(3, len(tokens), _HEADS, WIDTH // _HEADS).transpose(2, 0, 1, 3)


def _attended(head: np.ndarray) -> np.ndarray:
    queries, keys, values = head
    scores = keys @ (queries * keys.shape[1] ** -0.5).T
    scores -= scores.max(0)
    np.exp(np.maximum(scores, -60, out=scores), out=scores)  # subnormal numbers are slow
    return scores.T @ values / scores.sum(0)[:, None]


def _updated(own: Mapping[str, np.ndarray], piece: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    tokens, attended = piece
    tokens = tokens + own["layer_scale1.lambda1"] * _linear(attended, own, "attention.output.dense")
    hidden = _linear(_normed(tokens, own, "norm2"), own, "mlp.fc1")
    for start in range(0, len(hidden), 16):  # so many rows stay in the cache
        _gelu(hidden[start : start + 16])
    return tokens + own["layer_scale2.lambda1"] * _linear(hidden, own, "mlp.fc2")


def _gelu(values: np.ndarray) -> None:
    """In place, and within 3e-5: erf takes ten times as long."""
    near = values.clip(-6, 6)
    square = near * near
    values /= 1 + np.exp(near * (square * (7.03034e-4 * square - 0.0740113) - 1.595016))


def _linear(values: np.ndarray, weights: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    matrix = weights[f"{name}.weight"]
    product = values @ matrix.reshape(len(matrix), -1).T
    product += weights[f"{name}.bias"]
    return product


def _normed(tokens: np.ndarray, own: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    return _standardised(tokens) * own[f"{name}.weight"] + own[f"{name}.bias"]


def _standardised(tokens: np.ndarray) -> np.ndarray:
    centred = tokens - tokens.mean(1, keepdims=True)
    return centred / np.sqrt(np.einsum("nk,nk->n", centred, centred) / WIDTH + 1e-6)[:, None]

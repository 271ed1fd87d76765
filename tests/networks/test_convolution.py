"""The compiled convolutions against the sum that defines them."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bmsseg.networks.convolution import convolving
from bmsseg.networks.layers import Layer

LAYERS = [
    Layer(16, 32),
    Layer(32, 16, dilation=2, rectified=False),
    Layer(16, 16, dilation=4),
    Layer(3, 16),
    Layer(2, 16, size=4, stride=2),
    Layer(16, 48, stride=2),
    Layer(48, 16, size=1, rectified=False),
]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(LAYERS), st.integers(1, 20), st.integers(1, 20))
@example(LAYERS[0], 131, 301)
@example(LAYERS[5], 131, 301)
def test_every_kind_of_layer_at_any_size(layer, rows, columns):
    rng, stride = np.random.default_rng(0), layer.stride
    values = rng.standard_normal((rows * stride, columns * stride, layer.inputs), np.float32)
    kernel = rng.standard_normal((layer.size, layer.size, layer.inputs, layer.outputs), np.float32)
    bias = rng.standard_normal(layer.outputs, np.float32)
    padded = np.pad(values.astype(float), [(layer.padding,) * 2] * 2 + [(0, 0)])
    expected = bias + sum(
        padded[y * layer.dilation :: stride, x * layer.dilation :: stride][:rows, :columns]
        @ kernel[y, x]
        for y, x in np.ndindex(layer.size, layer.size)
    )
    found = convolving({"a": layer}, {"a": (kernel, bias)}, 2)("a", values)
    np.testing.assert_allclose(found, expected.clip(0 if layer.rectified else -np.inf), atol=5e-4)

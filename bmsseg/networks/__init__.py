"""The small networks: their shapes, their weights, and one forward pass for all of them."""

"""Layers and convolutions, and the networks that find outlines in photographs."""

"""Regions as outlines: one tracing along the pixels' edges, and smooth curves from it."""

"""Blurring mean shift on weighted points. Nothing here knows of images."""

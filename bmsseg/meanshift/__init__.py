"""Blurring mean shift on weighted points, with no notion of images. The rule is in `step.py`."""

"""Blurring mean shift on points that are no image: the function, and its estimator."""

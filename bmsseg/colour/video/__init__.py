"""Regions that stay steady through a video."""

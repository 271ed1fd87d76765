"""Cells around nuclei: by a distance, or along a stain. Start at `growing.py`."""

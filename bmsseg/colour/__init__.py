"""The colour method: pixels become points, and their clusters regions. Start at `method.py`."""

"""The stages in order, their executor in memory, and their result. Start at `run.py`."""

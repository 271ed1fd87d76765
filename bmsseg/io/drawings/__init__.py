"""Files of outlines that other programs write. Start at `opening.py`."""

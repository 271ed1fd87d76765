"""Files to pictures, and results to files. Start at `read.py`; a format loads when it is met."""

"""From a result to its files. Each kind of output is a row in `kinds.py`."""

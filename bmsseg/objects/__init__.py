"""The object method: pixels vote for centres, and their clusters are objects. See `method.py`."""

"""Tools for writing compiled code: the decorator, vectors and shared primitives."""

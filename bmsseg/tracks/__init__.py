"""Follow objects through a series, from their places, sizes and shapes alone."""

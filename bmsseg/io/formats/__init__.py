"""A reader for each format in the catalogue: `open_file(path, options)` gives a `Stored`."""

"""A widget for napari, which finds it through `napari.yaml`."""

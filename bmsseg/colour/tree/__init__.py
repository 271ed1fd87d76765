"""The merge tree above the base segmentation. Start at `region_tree.py`."""

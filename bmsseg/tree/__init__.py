"""The merge tree above the base segmentation."""

"""One self-contained web page for exploring a segmentation."""

"""Pictures and tables of a label map. Nothing here knows of the algorithm."""

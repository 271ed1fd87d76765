"""The image made ready: its frames, bands and value range, and the masks that lie on it."""

"""From files to files: one image, or a folder of them. Numba loads only once there is work."""

"""One file in, its outputs out. Numba loads only once there is work."""

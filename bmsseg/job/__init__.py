"""One file in, its outputs out. The pipeline is imported only once there is work."""

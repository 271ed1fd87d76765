"""A file or a folder to its outputs. The pipeline is imported only once there is work."""

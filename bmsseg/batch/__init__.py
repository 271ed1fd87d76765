"""Many jobs: walking a folder, the pool of processes, and the manifest."""

"""The merge tree above the plain result."""

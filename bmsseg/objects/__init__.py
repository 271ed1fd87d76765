"""From each pixel's vote for a centre to objects."""

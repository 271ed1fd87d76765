"""The stages in order: plan, cluster each block, stitch, and the result."""

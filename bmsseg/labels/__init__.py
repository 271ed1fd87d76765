"""What both methods give and every later step takes: labels in blocks, and their executor."""

"""What was given, made ready: frames with their bands and masks, the value range, markers."""

"""What all folders share: options, errors, units, boxes and threads. Nothing is compiled here."""

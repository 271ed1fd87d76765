"""What all folders share: pictures, boxes, units, errors, threads. Nothing is compiled here."""

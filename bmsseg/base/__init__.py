"""What every room shares: pictures, boxes and blocks, errors, threads. Nothing is compiled here."""

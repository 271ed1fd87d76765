"""Score, tune and train, from images that someone has labelled."""

"""Results to files: one module for each format, and `atomic` for all of them."""

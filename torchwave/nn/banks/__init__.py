"""Banks that learn: modules that take no input, and return a `FilterBank`."""

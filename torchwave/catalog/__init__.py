"""From names, and from whatever else a ``wavelet`` argument may be, to banks."""
